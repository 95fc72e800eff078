#include "model/planes.hpp"

#include "solver/formulas.hpp"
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

/// Along one axis, as far as it matters: the Gaussian that has the second moment of the disc of defocus.
std::vector<float> blur_transfer(const TileSizes& size, int layers_apart, int most_reach) {
  constexpr double kNegligibleSigmas = 3.7;
  const double per_pixel =
      layers_apart * size.layer_turn * square(size.sine_per_pixel) * size.pupil_radius / 2;
  const int reach =
      per_pixel * most_reach > kNegligibleSigmas ? ceil_to_int(kNegligibleSigmas / per_pixel) : most_reach;
  std::vector<float> transfer;
  for (int f = -reach; f <= reach; ++f)
    transfer.push_back(static_cast<float>(std::exp(-square(f * per_pixel) / 2)));
  return transfer;
}

/// sum += from * (turn^power - 1), for a power of 1 or 2, or their negatives.
ARCFPM_WIDE void add_turned(const float* from, const float* turns, int power, int count, float* sum) {
  const float twice = std::abs(power) == 2 ? 1 : 0;
  const float sign = power < 0 ? -1 : 1;
#pragma omp simd
  for (std::ptrdiff_t i = 0; i < count; ++i) {
    const float cosine = turns[2 * i];
    const float sine = turns[2 * i + 1];
    const float re = cosine + twice * (2 * cosine * cosine - 1 - cosine) - 1;
    const float im = sign * (sine + twice * (2 * cosine - 1) * sine);
    sum[2 * i] += from[2 * i] * re - from[2 * i + 1] * im;
    sum[2 * i + 1] += from[2 * i] * im + from[2 * i + 1] * re;
  }
}

/// What half a layer's way does to each frequency, as the frames that hold it see it on average. Up to the
/// pupil's diameter some of them see no defocus at all, and so the sum of the layers has none.
ComplexImage half_step_turns(const TileSizes& size, int reach) {
  constexpr float kFirstTurned = 1.2F;
  const float radius = size.pupil_radius;
  const float steepest = static_cast<float>(reach) - radius;
  std::vector<Complex> by_radius;
  for (int whole = 0; whole <= 2 * reach; ++whole) {
    const auto frequency = static_cast<float>(whole);
    const float in_pupil = (radius + std::clamp(frequency - steepest, -radius, radius)) / 2;
    const float share = std::clamp((frequency / radius - kFirstTurned) / (2 - kFirstTurned), 0.0F, 1.0F);
    by_radius.push_back(turned<Complex>(share * layer_lag(size, {in_pupil - frequency}, in_pupil, 0) / 2));
  }
  ComplexImage turns(reach + 1, 2 * reach + 1);
  for (int fy = 0; fy <= reach; ++fy) {
    for (int fx = 0; fx <= reach; ++fx)
      turns(fy, reach + fx) = turns(fy, reach - fx) = by_radius[cvRound(std::sqrt(square(fx) + square(fy)))];
  }
  return turns;
}

}  // namespace

void focus_between_layers(const TileShape& shape, const LayerSpectra& layers, const LayerFocus& focus,
                          std::vector<Complex>& image) {
  const ComplexImage turns = half_step_turns(shape.size, layers.reach);
  const std::vector<cv::Mat1f> presence = focus.presence_by_half_step();
  for (int step = 0; step < length(presence); ++step) {
    if (presence[step].empty()) continue;
    std::vector<Complex> change = image_of(shape, layers.reach, [&](int fy, int reach, Complex* line) {
      std::fill(line - reach, line + reach + 1, 0);
      for (int layer = std::max(0, (step - 1) / 2); layer <= std::min(shape.size.layers - 1, step / 2 + 1);
           ++layer) {
        if (2 * layer != step)
          add_turned(reinterpret_cast<const float*>(layers.row(layer, fy) - reach),
                     turns.ptr<float>(std::abs(fy), layers.reach - reach), 2 * layer - step, 2 * reach + 1,
                     reinterpret_cast<float*>(line - reach));
      }
    });
    ComplexImage placed(shape.size.image, shape.size.image, change.data());
    weigh_by_cell(placed, presence[step]);
    std::ranges::transform(image, change, image.begin(), std::plus());
  }
}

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

std::vector<float> depths_of(const LayerFocus& focus, int solved_side, int growth) {
  const cv::Mat1f solved = focus.depths();
  const auto under = [&](int cell) {
    return floor_to_int(solved.rows *
                        (growth + (cell + 0.5) / kDepthCellsPerSide * (solved_side - 2 * growth)) /
                        solved_side);
  };
  std::vector<float> depths(square(kDepthCellsPerSide));
  for (int i = 0; i < length(depths); ++i)
    depths[i] = solved(under(i / kDepthCellsPerSide), under(i % kDepthCellsPerSide));
  return depths;
}

}  // namespace arcfpm
