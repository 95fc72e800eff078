#include "solver/layer_focus.hpp"

#include <opencv2/imgproc.hpp>

#include "solver/formulas.hpp"
#include "support/numbers.hpp"
#include "support/rows.hpp"
#include "support/transform.hpp"

namespace arcfpm {
namespace {

/// In radii of the pupil. Coarser structure looks the same from neighbouring layers, and is no detail.
constexpr double kCoarse = 0.8;
/// In cells.
constexpr double kPowerBlur = 0.5;
/// Of a place's most power: detail with less than this is out of focus.
constexpr float kBlurred = 0.3F;
/// In amplitudes of clear glass, RMS: a place with less detail has no depth.
constexpr double kLeastSharp = 0.005;
/// Of the usual power in layers and cells: fainter detail than that still keeps its layer, above this.
constexpr double kAboveNoise = 10;

/// Pixels are pairs of floats.
ARCFPM_WIDE void take_detail(const float* from, const float* coarse, float share, int count, float* to) {
#pragma omp simd
  for (std::ptrdiff_t i = 0; i < count; ++i) {
    to[2 * i] = (1 - share * coarse[i]) * from[2 * i];
    to[2 * i + 1] = (1 - share * coarse[i]) * from[2 * i + 1];
  }
}

ARCFPM_WIDE void add_powers(const float* from, int count, float* sums) {
#pragma omp simd
  for (std::ptrdiff_t i = 0; i < count; ++i) sums[i] += square(from[2 * i]) + square(from[2 * i + 1]);
}

ARCFPM_WIDE void weigh_between(const float* above, const float* below, float share, int count, float* line) {
#pragma omp simd
  for (std::ptrdiff_t i = 0; i < count; ++i) {
    const float weight = above[i] + share * (below[i] - above[i]);
    line[2 * i] *= weight;
    line[2 * i + 1] *= weight;
  }
}

/// How much of the shape's light a spectrum holds. `centre` points at its zero frequency.
Complex light_level(const TileShape& shape, const Complex* centre, std::ptrdiff_t stride, int most_reach) {
  const int reach = std::min(most_reach, ceil_to_int(shape.size.pupil_radius));
  const Complex* light = &shape.start[shape.size.spectrum / 2];
  Complex level = 0;
  for (int fy = -reach; fy <= reach; ++fy) {
    const Complex* row = centre + fy * stride;
    for (int fx = -reach; fx <= reach; ++fx) level += std::conj(light[fy] * light[fx]) * row[fx];
  }
  return level;
}

/// Its spectrum lies in the corner of the transform, which only tilts its phase.
ComplexImage detail_image(const TileShape& shape, const LayerSpectra& layers, int layer, int reach,
                          int side) {
  std::vector<float> coarse(2 * reach + 1);
  for (int i = 0; i < length(coarse); ++i)
    coarse[i] = static_cast<float>(std::exp(-square((i - reach) / (kCoarse * shape.size.pupil_radius))));
  const bool is_lit = layer == shape.size.layers / 2;
  const Complex level = is_lit ? light_level(shape, layers.row(layer, 0), layers.side(), reach) : 0;
  const Complex* light = &shape.start[shape.size.spectrum / 2 - reach];
  ComplexImage image(side, side, Complex());
  for (int y = 0; y < length(coarse); ++y) {
    const Complex* row = layers.row(layer, y - reach) - reach;
    take_detail(reinterpret_cast<const float*>(row), coarse.data(), coarse[y], length(coarse),
                image.ptr<float>(y));
    for (int x = 0; is_lit && x < length(coarse); ++x)
      image(y, x) -= (1 - coarse[y] * coarse[x]) * level * light[y] * light[x];
  }
  fourier_transform(image, true);
  return image;
}

cv::Mat1f power_by_cell(const ComplexImage& image, int cells) {
  const int cell = image.rows / cells;
  cv::Mat1f power(cells, image.cols, 0.0F);
  for (int y = 0; y < image.rows; ++y) add_powers(image.ptr<float>(y), image.cols, power[y / cell]);
  cv::resize(power, power, {cells, cells}, 0, 0, cv::INTER_AREA);
  cv::GaussianBlur(power, power, {}, kPowerBlur);
  return power / cell;
}

}  // namespace

void weigh_by_cell(ComplexImage& image, cv::Mat1f weights) {
  const int last = weights.rows - 1;
  cv::resize(weights, weights, {image.cols, weights.rows});
  for (int y = 0; y < image.rows; ++y) {
    const double place = std::clamp<double>((y + 0.5) * weights.rows / image.rows - 0.5, 0, last);
    const int above = floor_to_int(place);
    weigh_between(weights[above], weights[std::min(last, above + 1)], static_cast<float>(place - above),
                  image.cols, image.ptr<float>(y));
  }
}

LayerFocus::LayerFocus(const TileShape& shape, const LayerSpectra& layers, int reach)
    : reach_(std::min(reach, layers.reach)), details_(shape.size.layers) {
  const int cells = kDepthCellsPerSide * shape.size.grid / 128;
  int side = round_up(2 * reach_ + 1, cells);
  while (side != cv::getOptimalDFTSize(side)) side += cells;
  peak_ = cv::Mat1f(cells, cells, kTiny);
  for (int layer = 0; layer < shape.size.layers; ++layer) {
    if (!layers.is_empty(layer)) details_[layer] = detail_image(shape, layers, layer, reach_, side);
    powers_.push_back(details_[layer].empty() ? cv::Mat1f(cells, cells, 0.0F)
                                              : power_by_cell(details_[layer], cells));
    peak_ = cv::max(peak_, powers_.back());
  }
}

void LayerFocus::dim_blurred(LayerSpectra& layers) {
  for (int layer = 0; layer < length(details_); ++layer) {
    ComplexImage lost = std::exchange(details_[layer], {});
    if (lost.empty()) continue;
    cv::Mat1f losses(powers_[layer] / (kBlurred * peak_));
    for (float& loss : losses) loss = 1 / (1 + loss * loss * loss) / static_cast<float>(lost.total());
    weigh_by_cell(lost, losses);
    fourier_transform(lost, false);
    for (int y = 0; y <= 2 * reach_; ++y) {
      Complex* row = layers.row(layer, y - reach_) - reach_;
      std::transform(row, row + 2 * std::ptrdiff_t{reach_} + 1, lost[y], row, std::minus());
    }
  }
}

std::vector<float> LayerFocus::shares(bool drops) const {
  std::vector<float> shares, powers;
  for (const cv::Mat1f& power : powers_) {
    shares.push_back(static_cast<float>(std::sqrt(cv::mean(power)[0])));
    if (drops && shares.back() > 0) powers.insert(powers.end(), power[0], power[0] + power.total());
  }
  const cv::Mat1f sharp(
      cv::max(kBlurred * peak_, std::min(kAboveNoise * median(powers), square(kLeastSharp))));
  const int middle = length(shares) / 2;
  for (int layer = 0; drops && layer < length(shares); ++layer) {
    if (layer != middle && cv::countNonZero(powers_[layer] > sharp) == 0) shares[layer] = 0;
  }
  shares[middle] += kTiny;
  const float all = std::accumulate(shares.begin(), shares.end(), 0.0F);
  for (float& share : shares) share /= all;
  return shares;
}

float LayerFocus::depth_near(int layer, int cell) const {
  const auto detail = [&](int of) {
    return of < 0 || of >= length(powers_) ? 0 : std::sqrt(powers_[of](cell));
  };
  // What lies between two layers is shared by them as its distances are.
  return static_cast<float>(layer) +
         (detail(layer + 1) - detail(layer - 1)) / (detail(layer - 1) + detail(layer) + detail(layer + 1));
}

cv::Mat1f LayerFocus::depths() const {
  cv::Mat1f depths(peak_.size(), NAN);
  const int middle = length(powers_) / 2;
  for (int cell = 0; cell < peak_.size().area(); ++cell) {
    // The tile wraps around at its border, which looks like an edge.
    const bool is_inside = cv::Rect(1, 1, peak_.cols - 2, peak_.rows - 2)
                               .contains(cv::Point(cell % peak_.cols, cell / peak_.cols));
    if (!is_inside || !(peak_(cell) > square(kLeastSharp))) continue;
    const auto best =
        std::ranges::max_element(powers_, {}, [&](const cv::Mat1f& power) { return power(cell); });
    depths(cell) = depth_near(static_cast<int>(best - powers_.begin()), cell) - static_cast<float>(middle);
  }
  return depths;
}

std::vector<cv::Mat1f> LayerFocus::presence_by_half_step() const {
  const int last = length(powers_) - 1;
  std::vector<cv::Mat1f> presence(2 * last + 1);
  for (int layer = 0; layer <= last; ++layer) {
    for (int cell = 0; cell < peak_.size().area(); ++cell) {
      const float power = powers_[layer](cell);
      if (!(power > square(kLeastSharp) && power > square(kBlurred) * peak_(cell)) ||
          (layer > 0 && powers_[layer - 1](cell) >= power) ||
          (layer < last && powers_[layer + 1](cell) > power))
        continue;
      const float place = 2 * depth_near(layer, cell);
      for (int step = std::max(0, floor_to_int(place)); step <= std::min(2 * last, ceil_to_int(place));
           ++step) {
        if (presence[step].empty()) presence[step] = cv::Mat1f::zeros(peak_.size());
        presence[step](cell) += 1 - std::abs(place - static_cast<float>(step));
      }
    }
  }
  return presence;
}

void share_out_start(const TileShape& shape, const std::vector<Complex>& start, LayerSpectra& layers) {
  const TileSizes& size = shape.size;
  const std::ptrdiff_t stride = size.spectrum;
  const Complex* centre = &start[size.spectrum / 2 * (stride + 1)];
  const Complex* light = &shape.start[size.spectrum / 2];
  const Complex level = light_level(shape, centre, stride, layers.reach);
  const int reach = std::min(layers.reach, ceil_to_int(size.pupil_radius));
  for (int layer = 0; layer < size.layers; ++layer) {
    const float share = 1 / static_cast<float>(size.layers) - (layer == size.layers / 2 ? 1.0F : 0.0F);
    for (int fy = -reach; fy <= reach; ++fy) {
      for (int fx = -reach; fx <= reach; ++fx)
        layers.row(layer, fy)[fx] += share * (centre[fy * stride + fx] - level * light[fy] * light[fx]);
    }
  }
}

}  // namespace arcfpm
