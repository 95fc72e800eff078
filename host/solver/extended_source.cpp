#include "solver/extended_source.hpp"

#include <tuple>

#include "solver/gradients.hpp"
#include "support/numbers.hpp"

namespace arcfpm {
namespace {

/// The halves of an even source are half as wide as it, and lie this many of its widths from its middle.
constexpr auto kHalvesApart = static_cast<float>(0.866 / kWidthPerSigma);
/// Of the pupil's radius. An arc that asks for more is not explained by its LED's place.
constexpr double kMostOffset = 0.1;
/// In the logarithm of the width: longer steps would leave the range where the model is linear.
constexpr double kLongestWidening = 0.3;
/// A mean field and its rim change against each other, so their sum changes less than their products suggest.
constexpr double kWideningStride = 2;

/// What source_modes() was given.
Mode whole_source(const Mode* modes, int count) {
  if (count == 2) return modes[0];
  return {(modes[0].shift_x + modes[1].shift_x) / 2, (modes[0].shift_y + modes[1].shift_y) / 2, 1,
          std::hypot(modes[0].shift_x - modes[1].shift_x, modes[0].shift_y - modes[1].shift_y) /
              (2 * kHalvesApart)};
}

}  // namespace

std::array<Mode, 2> extended_source(float shift_x, float shift_y, float edge_width) {
  // That part of the width which only stands for the spectrum's pixels is coherent.
  const float incoherent = std::sqrt(std::max(0.0F, 1 - square(kSharpEdge / edge_width)));
  return {{{shift_x, shift_y, 1, edge_width, false}, {shift_x, shift_y, incoherent, edge_width, true}}};
}

std::vector<Mode> source_modes(const Mode& whole, int count) {
  const int parts = count / 2;
  const float apart =
      parts == 1 ? 0 : kHalvesApart * whole.edge_width / (std::hypot(whole.shift_x, whole.shift_y) + 1e-6F);
  std::vector<Mode> modes(count);
  for (int part = 0; part < parts; ++part) {
    const float scale = part == 0 ? 1 - apart : 1 + apart;
    const auto pair = extended_source(scale * whole.shift_x, scale * whole.shift_y,
                                      std::max(kSharpEdge, whole.edge_width / static_cast<float>(parts)));
    // The rims come last, as they may have no weight.
    std::tie(modes[part], modes[parts + part]) = std::tie(pair[0], pair[1]);
  }
  for (Mode& mode : modes) mode.weight /= std::sqrt(static_cast<float>(parts));
  return modes;
}

void follow_arcs(const TileSizes& size, const TilePass& pass, const std::vector<int>& arcs,
                 const std::vector<Mode>& stated, std::vector<Mode>& modes) {
  const auto equations = [&](int frame) {
    return OpeningEquations(std::span(pass.gradients).subspan(volume(frame, size.modes), size.modes));
  };
  Eigen::Vector2d by_width(0, 1e-30);
  for (const int frame : arcs)
    by_width += Eigen::Vector2d(equations(frame).descent.z(), equations(frame).normal(2, 2));
  const double widening =
      std::clamp(kWideningStride * by_width[0] / by_width[1], -kLongestWidening, kLongestWidening);
  const double fresnel_width = std::sqrt(std::abs(size.sweep) * static_cast<float>(size.grid) / 2);
  const double limit =
      (size.spectrum - size.window - 1) / 2.0 - (size.modes > 2 ? kHalvesApart * size.edge_width : 0);
  for (const int frame : arcs) {
    const Mode now = whole_source(&modes[volume(frame, size.modes)], size.modes);
    const Mode first = whole_source(&stated[volume(frame, size.modes)], size.modes);
    const double radius = std::hypot(first.shift_x, first.shift_y) + 1e-6;
    const Eigen::Vector3d outwards = Eigen::Vector3d(first.shift_x, first.shift_y, 0) / radius;
    // The edge with its first fringe. A frame whose arc is hardly in view stays where it is.
    const double reach = std::hypot(now.edge_width, 2 * fresnel_width);
    const double damping = 2 * pass.sums[frame].misfit / square(size.grid * reach) + 1e-30;
    const OpeningEquations own = equations(frame);
    const double step = outwards.dot(own.descent) / (outwards.dot(own.normal * outwards) + damping);
    const double offset =
        std::hypot(now.shift_x, now.shift_y) - radius + std::clamp(step, -reach / 3, reach / 3);
    const double most = kMostOffset * size.pupil_radius;
    const double scale = std::min(limit, radius + std::clamp(offset, -most, most)) / radius;
    const Mode whole{
        static_cast<float>(scale * first.shift_x), static_cast<float>(scale * first.shift_y), 1,
        std::clamp(static_cast<float>(now.edge_width * std::exp(widening)), kSharpEdge, size.edge_width)};
    std::ranges::copy(source_modes(whole, size.modes), &modes[volume(frame, size.modes)]);
  }
}

}  // namespace arcfpm
