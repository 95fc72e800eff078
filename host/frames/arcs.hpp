#pragma once

#include "frames/survey.hpp"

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

struct ArcShapes {
  double misfit = 0;
  /// By LED, in NA: how much deeper within the pupil its arc shows it.
  std::map<int, double> deeper{};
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
  /// How unlike the arcs' shape the pose's edges are, each at the place and blur that suit it best.
  [[nodiscard]] ArcShapes shapes(const Pose& pose) const;

  const Survey& survey;
  const Microscope& microscope;
  std::vector<LightingMap> maps;
};

}  // namespace arcfpm
