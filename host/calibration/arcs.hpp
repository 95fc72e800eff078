#pragma once

#include "arcfpm/calibrate.hpp"
#include "calibration/board_fit.hpp"
#include "calibration/survey.hpp"

namespace arcfpm {

/// A frame's lighting with the specimen removed: 1 in brightfield and 0 in darkfield.
struct LightingMap {
  int led = 0;
  /// Smoothed, and filled in where the specimen is opaque.
  cv::Mat1f smooth;
  /// The LED's brightness against the reference; 1 if too little of the frame is bright to tell.
  double level = 1;
  /// Both a bright and a dark region are in view.
  bool has_arc = false;
};

/// The frames with any brightfield and their neighbours on the board: all that say where the boundary is.
struct Arcs {
  Arcs(const Survey& surveyed, const Microscope& described);

  [[nodiscard]] Vec2 point(double col, double row) const {
    return microscope.point((col + 0.5) * survey.bin, (row + 0.5) * survey.bin);
  }
  [[nodiscard]] std::vector<int> leds() const;
  [[nodiscard]] int arc_count() const;
  /// The share of the arc frames' clear pixels that a pose puts on the right side.
  [[nodiscard]] double agreement(const Pose& pose) const;
  /// The same, but allowing that a sharp Fresnel edge is half bright only some way inside the boundary. Under
  /// a telecentric objective that can be a large part of the field, and the true pose would look wrong.
  [[nodiscard]] double fair_agreement(const Pose& pose) const;
  /// The blur, in NA, that makes the pose's edges most like the observed ones; 0 without arcs. It includes
  /// the pose's own error.
  [[nodiscard]] double edge_blur(const Pose& pose) const;

  const Survey& survey;
  const Microscope& microscope;
  std::vector<LightingMap> maps;
};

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
RoughPose search_pose(const Arcs& arcs, const std::vector<Pose>& extra_starts);

/// Fits the Fresnel edge to the pixels of all frames at once.
BoardEstimate refine_pose(const Arcs& arcs, const Pose& start, const CalibrationOptions& options, Run& run);

/// Circles, the search and the refinement in turn. Throws CalibrationError.
BoardEstimate pose_from_arcs(const Arcs& arcs, const CalibrationOptions& options, Run& run);

}  // namespace arcfpm
