#include "model/planes.hpp"

#include "solver/layer_focus.hpp"
#include "support/numbers.hpp"
#include "support/rows.hpp"

namespace arcfpm {
namespace {

ARCFPM_WIDE void add_weighted(const float* from, const float* weights, float share, int count, float* sum) {
#pragma omp simd
  for (std::ptrdiff_t i = 0; i < count; ++i) {
    sum[2 * i] += share * weights[i] * from[2 * i];
    sum[2 * i + 1] += share * weights[i] * from[2 * i + 1];
  }
}

/// Along one axis, as far as it matters.
std::vector<float> blur_transfer(const TileSizes& size, int layers_apart, int most_reach) {
  constexpr double kNegligibleSigmas = 3.7;
  const double per_pixel = layers_apart * blur_per_layer(size);
  const int reach =
      per_pixel * most_reach > kNegligibleSigmas ? ceil_to_int(kNegligibleSigmas / per_pixel) : most_reach;
  std::vector<float> transfer;
  for (int f = -reach; f <= reach; ++f)
    transfer.push_back(static_cast<float>(std::exp(-square(f * per_pixel) / 2)));
  return transfer;
}

}  // namespace

std::vector<Complex> plane_of(const TileShape& shape, const LayerSpectra& layers, int layer) {
  const TileSizes& size = shape.size;
  std::vector<std::vector<float>> transfers(size.layers);
  for (int other = 0; other < size.layers; ++other)
    transfers[other] = blur_transfer(size, std::abs(other - layer), layers.reach);
  std::vector<bool> has_content(size.layers);
  for (int other = 0; other < size.layers; ++other) has_content[other] = !layers.is_empty(other);
  const Complex* light = &shape.start[size.spectrum / 2];
  return image_of(shape, layers.reach, [&](int fy, int reach, Complex* line) {
    std::fill(line - reach, line + reach + 1, 0);
    for (int other = 0; other < size.layers; ++other) {
      const int own = length(transfers[other]) / 2;
      const float* transfer = &transfers[other][own];
      const int used = std::min(own, reach);
      if (std::abs(fy) <= own && has_content[other])
        add_weighted(reinterpret_cast<const float*>(layers.row(other, fy) - used), transfer - used,
                     transfer[fy], 2 * used + 1, reinterpret_cast<float*>(line - used));
    }
    // The direct light is not blurred with the middle layer, which holds it.
    const std::vector<float>& of_middle = transfers[size.layers / 2];
    const auto passed = [&, own = length(of_middle) / 2](int f) {
      return std::abs(f) <= own ? of_middle[own + f] : 0;
    };
    for (int fx = -reach; fx <= reach; ++fx)
      line[fx] += (1 - passed(fx) * passed(fy)) * light[fx] * light[fy];
  });
}

std::vector<float> depths_of(const TileShape& shape, const LayerSpectra& layers, int growth) {
  const cv::Mat1f solved = depths_in(shape, layers);
  const int side = shape.size.camera;
  const auto under = [&](int cell) {
    return floor_to_int(solved.rows * (growth + (cell + 0.5) / kDepthCellsPerSide * (side - 2 * growth)) /
                        side);
  };
  std::vector<float> depths(square(kDepthCellsPerSide));
  for (int i = 0; i < length(depths); ++i)
    depths[i] = solved(under(i / kDepthCellsPerSide), under(i % kDepthCellsPerSide));
  return depths;
}

}  // namespace arcfpm
