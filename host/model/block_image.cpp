#include "model/block_image.hpp"

#include <opencv2/imgproc.hpp>

#include "support/numbers.hpp"
#include "support/rows.hpp"

namespace arcfpm {
namespace {

/// In wavelengths over the NA: the blur that parts the blocks' share of the phase from the tiles'.
constexpr double kSlowBlur = 1;

/// Rises from each end of a block, so that the deeper block leads wherever they overlap.
float depth_weight(int index, int size) {
  const float depth = (static_cast<float>(std::clamp(std::min(index, size - 1 - index), 0, size)) + 0.5F);
  return square(depth / static_cast<float>(size));
}

/// Without the outer quarter of its overlaps, where its neighbours weigh nine times as much or more.
cv::Rect telling_part(const TileGrid& blocks, int block) {
  const auto span = [&](const std::vector<int>& origins, int i) {
    const auto quarter = [&](int later) {
      return later > 0 && later < length(origins) ? (origins[later - 1] + blocks.size - origins[later]) / 4
                                                  : 0;
    };
    return cv::Range(origins[i] + quarter(i), origins[i] + blocks.size - quarter(i + 1));
  };
  const cv::Range cols = span(blocks.lefts, block % blocks.columns());
  const cv::Range rows = span(blocks.tops, block / blocks.columns());
  return {cols.start, rows.start, cols.size(), rows.size()};
}

}  // namespace

std::vector<int> blocks_under(const TileGrid& blocks, const cv::Rect& area) {
  const auto shared = [&](int block) { return (telling_part(blocks, block) & blocks.area & area).area(); };
  std::vector<int> found = sorted_indices(blocks.count(), [&](int block) { return -shared(block); });
  std::erase_if(found, [&](int block) { return shared(block) == 0; });
  return found;
}

ComplexImage blend_blocks(const TileGrid& blocks, int upsampling, const cv::Rect& area,
                          const std::function<ComplexImage(int, const cv::Rect&)>& image_of) {
  const auto fine = [&](const cv::Rect& rect) {
    return cv::Rect(rect.tl() * upsampling, rect.size() * upsampling);
  };
  const cv::Rect known = fine(area & blocks.area);
  ComplexImage sum(known.size(), Complex());
  cv::Mat1f weights(known.size(), 0);
  bool any = false;
  for (const int block : blocks_under(blocks, area)) {
    const cv::Rect own = fine(blocks.tile(block));
    const cv::Rect shared = own & known;
    const ComplexImage image = image_of(block, shared - own.tl());
    if (image.empty()) continue;
    any = true;
    const auto for_pixels = [&](auto visit) {
      for (int y = shared.y; y < shared.br().y; ++y) {
        for (int x = shared.x; x < shared.br().x; ++x) {
          visit(cv::Point(x, y) - known.tl(), image(y - shared.y, x - shared.x),
                depth_weight(x - own.x, own.width) * depth_weight(y - own.y, own.height));
        }
      }
    };
    // Each block has an arbitrary phase, and is turned to agree with those before it.
    std::complex<double> agreement = 1e-30;
    for_pixels([&](const cv::Point& at, Complex value, float weight) {
      agreement += sum(at) * std::conj(value) * weight / (weights(at) + weight);
    });
    const Complex turn(agreement / std::abs(agreement));
    for_pixels([&](const cv::Point& at, Complex value, float weight) {
      sum(at) += weight * turn * value;
      weights(at) += weight;
    });
  }
  if (!any) return {};
  for (int i = 0; i < known.area(); ++i) sum(i) = weights(i) > 0 ? sum(i) / weights(i) : 1;
  const cv::Rect whole = fine(area);
  ComplexImage padded;
  cv::copyMakeBorder(sum, padded, known.y - whole.y, whole.br().y - known.br().y, known.x - whole.x,
                     whole.br().x - known.br().x, cv::BORDER_REPLICATE);
  return padded;
}

ComplexImage slow_phase_turns(const ComplexImage& image, const ComplexImage& start, double cutoff) {
  // Means over a whole number of pixels are much faster.
  int side = std::min({start.rows, image.rows, ceil_to_int(2 * cutoff)});
  while (image.rows % side != 0) ++side;
  const auto coarse = [&](const ComplexImage& fine) {
    ComplexImage small;
    cv::resize(fine, small, {side, side}, 0, 0, cv::INTER_AREA);
    return small;
  };
  ComplexImage difference;
  cv::mulSpectrums(coarse(start), coarse(image), difference, 0, true);
  cv::GaussianBlur(difference, difference, {}, kSlowBlur * side / cutoff);
  for (Complex& turn : difference) turn = (turn + 1e-12F) / std::sqrt(std::norm(turn + 1e-12F));
  cv::resize(difference, difference, image.size(), 0, 0, cv::INTER_LINEAR);
  return difference;
}

void multiply_by(ComplexImage& image, const ComplexImage& factors) {
  for (int row = 0; row < image.rows; ++row) multiply_row(image[row], image.cols, factors[row]);
}

}  // namespace arcfpm
