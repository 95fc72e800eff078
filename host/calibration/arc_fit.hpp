#pragma once

#include "arcfpm/calibrate.hpp"
#include "calibration/board_fit.hpp"
#include "frames/arcs.hpp"

namespace arcfpm {

/// Shares of the arc frames' pixels on the right side. A pose that is right reaches the first even with soft
/// arcs and a dense specimen; under the second it is little better than a guess.
inline constexpr double kGoodAgreement = 0.9;
inline constexpr double kLeastAgreement = 0.75;

/// NA - |s| at a point, and its derivatives in the first four of a LocalVector.
inline double inside_edge(const Led& led, double curvature, double na, const Vec2& point,
                          LocalVector& gradient) {
  const Vec2 s = incidence(led, curvature, point);
  const double radius = s.norm() + 1e-12;
  gradient.head<4>() = incidence_gradient(led, point, s * (-1 / radius));
  gradient.tail<2>().setZero();
  return na - radius;
}

/// Of a pose and its twin, the one that the options ask for.
Pose chosen_twin(const Pose& pose, const CalibrationOptions& options);

/// The board that the circles' centres give, if there are enough of them.
std::vector<Pose> starts_from_circles(const Arcs& arcs, unsigned seed);

/// A circle per arc, then the board: the method of Zheng et al. Throws CalibrationError.
PoseEstimate pose_from_circles(const Arcs& arcs, const CalibrationOptions& options);

struct RoughPose {
  Pose pose;
  /// A clearly different pose fits about as well.
  bool ambiguous = false;
};

/// Tries every orientation of the board, and any `extra_starts`, on a coarse grid of the lighting.
RoughPose search_pose(const Arcs& arcs, const std::vector<Pose>& extra_starts, bool with_tilt = true);

/// Fits the Fresnel edge to the pixels of all frames at once.
BoardEstimate refine_pose(const Arcs& arcs, const Pose& start, const CalibrationOptions& options, Run& run);

/// By LED, the further offset that its arc asks for when the board is held; zero without an arc. Stray LEDs
/// have bent the rigid fit's entrance pupil, so that of `estimate` is fitted again.
std::vector<Vec2> offsets_from_arcs(const Arcs& arcs, PoseEstimate& estimate, double scatter_mm, Run& run);

/// Circles, the search and the refinement in turn. Throws CalibrationError.
BoardEstimate pose_from_arcs(const Arcs& arcs, const CalibrationOptions& options, Run& run);

}  // namespace arcfpm
