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
/// The weight of all arcs' mean in the shape of one, which settles those that are hardly in view.
constexpr double kSharedShape = 0.1;

/// A source along the pupil's radius: whole, or as two halves.
struct Source {
  float shift_x, shift_y;
  /// Of each part.
  float edge_width;
  /// From the middle to each half.
  float apart;
};

Source source_of(const Mode* modes, int count) {
  const Mode& inner = modes[0];
  const Mode& outer = modes[count / 2 - 1];
  return {(inner.shift_x + outer.shift_x) / 2, (inner.shift_y + outer.shift_y) / 2, inner.edge_width,
          std::hypot(inner.shift_x - outer.shift_x, inner.shift_y - outer.shift_y) / 2};
}

std::vector<Mode> modes_of(const Source& source, int count) {
  const int parts = count / 2;
  const float apart = source.apart / (std::hypot(source.shift_x, source.shift_y) + 1e-6F);
  std::vector<Mode> modes(count);
  for (int part = 0; part < parts; ++part) {
    const float scale = part == 0 ? 1 - apart : 1 + apart;
    const auto pair = extended_source(scale * source.shift_x, scale * source.shift_y, source.edge_width);
    // The rims come last, as they may have no weight.
    std::tie(modes[part], modes[parts + part]) = std::tie(pair[0], pair[1]);
  }
  for (Mode& mode : modes) mode.weight /= std::sqrt(static_cast<float>(parts));
  return modes;
}

Eigen::Vector3d outwards_of(const Source& source) {
  return Eigen::Vector3d(source.shift_x, source.shift_y, 0) /
         (std::hypot(source.shift_x, source.shift_y) + 1e-6);
}

/// The descent and the curvature by the logarithms of the parts' width and of their distance, a column for
/// each.
Eigen::Matrix2d shape_equations(std::span<const ModeGradient> gradients, const Source& source) {
  const OpeningEquations all(gradients);
  Eigen::Matrix2d equations{{all.descent.z(), 0}, {all.normal(2, 2), 0}};
  for (int half = 0; half < 2 && gradients.size() > 2; ++half) {
    const OpeningEquations own(std::array{gradients[half], gradients[2 + half]});
    const Eigen::Vector3d move = (half == 0 ? -source.apart : source.apart) * outwards_of(source);
    equations.col(1) += Eigen::Vector2d(move.dot(own.descent), move.dot(own.normal * move));
  }
  return equations;
}

/// The factor on a width, from the descent and the curvature by its logarithm.
float growth(const Eigen::Vector2d& equation, double stride) {
  return static_cast<float>(std::exp(
      std::clamp(stride * equation[0] / (equation[1] + 1e-30), -kLongestWidening, kLongestWidening)));
}

}  // namespace

std::array<Mode, 2> extended_source(float shift_x, float shift_y, float edge_width) {
  // That part of the width which only stands for the spectrum's pixels is coherent.
  const float incoherent = std::sqrt(std::max(0.0F, 1 - square(kSharpEdge / edge_width)));
  return {{{shift_x, shift_y, 1, edge_width, false}, {shift_x, shift_y, incoherent, edge_width, true}}};
}

std::vector<Mode> source_modes(const Mode& whole, int count) {
  const bool is_halved = count > 2;
  return modes_of(
      {whole.shift_x, whole.shift_y, std::max(kSharpEdge, whole.edge_width / (is_halved ? 2.0F : 1.0F)),
       is_halved ? kHalvesApart * whole.edge_width : 0},
      count);
}

void follow_arcs(const TileSizes& size, const TilePass& pass, const std::vector<int>& arcs,
                 const std::vector<Mode>& stated, std::vector<Mode>& modes) {
  const auto gradients = [&](int frame) {
    return std::span(pass.gradients).subspan(volume(frame, size.modes), size.modes);
  };
  const auto source = [&](const std::vector<Mode>& all, int frame) {
    return source_of(&all[volume(frame, size.modes)], size.modes);
  };
  const int parts = size.modes / 2;
  Eigen::Matrix2d usual_shape = Eigen::Matrix2d::Zero();
  for (const int frame : arcs)
    usual_shape += shape_equations(gradients(frame), source(modes, frame)) / length(arcs);
  const double fresnel_width = std::sqrt(std::abs(size.sweep) * static_cast<float>(size.grid) / 2);
  const float most_apart = parts > 1 ? kHalvesApart * size.edge_width : 0;
  const double limit = (size.spectrum - size.window - 1) / 2.0 - most_apart;
  for (const int frame : arcs) {
    const Source now = source(modes, frame);
    const Source first = source(stated, frame);
    const double radius = std::hypot(first.shift_x, first.shift_y) + 1e-6;
    const Eigen::Vector3d outwards = outwards_of(first);
    // The edge with its first fringe. A frame whose arc is hardly in view stays where it is.
    const double reach = std::hypot(now.edge_width, kWidthPerSigma * now.apart, 2 * fresnel_width);
    const double damping = 2 * pass.sums[frame].misfit / square(size.grid * reach) + 1e-30;
    const OpeningEquations own(gradients(frame));
    const double step = outwards.dot(own.descent) / (outwards.dot(own.normal * outwards) + damping);
    const double offset =
        std::hypot(now.shift_x, now.shift_y) - radius + std::clamp(step, -reach / 3, reach / 3);
    const double most = kMostOffset * size.pupil_radius;
    const double scale = std::min(limit, radius + std::clamp(offset, -most, most)) / radius;
    // A square LED has another profile in each direction, which only a wide one shows.
    const Eigen::Matrix2d shape =
        parts > 1 ? shape_equations(gradients(frame), now) + kSharedShape * usual_shape : usual_shape;
    // The narrower a part, the more of its change its rim takes back.
    const float softening = growth(shape.col(0), kWideningStride * square(parts));
    const float parting = growth(shape.col(1), kWideningStride);
    const Source next{static_cast<float>(scale * first.shift_x), static_cast<float>(scale * first.shift_y),
                      std::max(kSharpEdge, std::min(now.edge_width * softening,
                                                    size.edge_width / static_cast<float>(parts))),
                      std::min(now.apart * parting, most_apart)};
    std::ranges::copy(modes_of(next, size.modes), &modes[volume(frame, size.modes)]);
  }
}

}  // namespace arcfpm
