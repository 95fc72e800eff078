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
/// Of a place's most power: detail with less than this is out of focus, and loses up to so much of itself.
constexpr float kBlurred = 0.3F;
constexpr float kMostLoss = 0.7F;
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

/// How much of the shape's light the middle layer holds.
Complex light_level(const TileShape& shape, const LayerSpectra& layers, int reach) {
  const Complex* light = &shape.start[shape.size.spectrum / 2];
  Complex level = 0;
  for (int fy = -reach; fy <= reach; ++fy) {
    const Complex* row = layers.row(shape.size.layers / 2, fy);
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
  const Complex level =
      is_lit ? light_level(shape, layers, std::min(reach, ceil_to_int(shape.size.pupil_radius))) : 0;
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

}  // namespace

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
    for (float& loss : losses) loss = kMostLoss / (1 + loss * loss * loss) / static_cast<float>(lost.total());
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

cv::Mat1f LayerFocus::depths() const {
  cv::Mat1f depths(peak_.size(), NAN);
  const int last = length(powers_) - 1;
  for (int cell = 0; cell < peak_.size().area(); ++cell) {
    // The tile wraps around at its border, which looks like an edge.
    const bool is_inside =
        cv::Rect(1, 1, peak_.cols - 2, peak_.rows - 2).contains({cell % peak_.cols, cell / peak_.cols});
    if (!is_inside || !(peak_(cell) > square(kLeastSharp))) continue;
    int best = 0;
    while (best < last && powers_[best](cell) < peak_(cell)) ++best;
    // What lies between two layers is shared by them as its distances are.
    const auto detail = [&](int layer) {
      return layer < 0 || layer > last ? 0 : std::sqrt(powers_[layer](cell));
    };
    const int from_middle = best - last / 2;
    depths(cell) = static_cast<float>(from_middle) + (detail(best + 1) - detail(best - 1)) /
                                                         (detail(best - 1) + detail(best) + detail(best + 1));
  }
  return depths;
}

cv::Mat1f depths_in(const TileShape& shape, const LayerSpectra& layers) {
  return LayerFocus(shape, layers, telling_reach(shape.size)).depths();
}

}  // namespace arcfpm
