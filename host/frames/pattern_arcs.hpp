#pragma once

// With several LEDs in a frame, its lighting is a sum of known edges. The specimen multiplies all frames
// about alike, so the ratios between frames show those sums.

#include "frames/survey.hpp"
#include "optics/edge_profile.hpp"

namespace arcfpm {

class PatternArcs {
 public:
  /// On a grid of about `cells` x `cells`. The microscope must outlive it.
  PatternArcs(const Survey& survey, const Microscope& microscope, int cells);

  /// Those of the frames with direct light.
  [[nodiscard]] const std::vector<int>& leds() const { return leds_; }
  [[nodiscard]] std::vector<Led> place(const Pose& pose) const;
  /// By frame and cell, over the cell's brightness. `gains` and `placed` go with leds().
  [[nodiscard]] Eigen::VectorXd residuals(const std::vector<Led>& placed, double curvature,
                                          const EdgeProfile& profile, const Eigen::VectorXd& gains) const;
  /// The sum of their squares if each frame's lighting is taken to be even.
  [[nodiscard]] double misfit_without_arcs() const;
  /// As in Arcs; 0 if the pose's edges explain too little.
  [[nodiscard]] double edge_blur(const Pose& pose) const;
  /// Each LED's brightness, for leds(), from the height of its arc and its frames' levels.
  [[nodiscard]] Eigen::VectorXd gains(const Pose& pose, double blur) const;

  /// The spread of the LEDs' brightness, before anything is known.
  static constexpr double kLedSpread = 0.12;
  /// The specimen makes neighbouring residuals alike, so no fit has more independent ones than this.
  static constexpr double kIndependentResiduals = 150;
  /// A pose explains the arcs if it leaves less than this share of misfit_without_arcs().
  static constexpr double kExplained = 0.6;

 private:
  [[nodiscard]] Eigen::VectorXd residuals_of(const Eigen::MatrixXd& lighting) const;

  const Microscope* microscope_;
  std::vector<int> leds_;
  std::vector<Vec2> points_;
  /// Frames by LEDs, and frames by cells with each cell's column of unit length.
  Eigen::MatrixXd shares_, observed_;
};

}  // namespace arcfpm
