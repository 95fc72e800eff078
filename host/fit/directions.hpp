#pragma once

#include "fit/board_fit.hpp"

namespace arcfpm {

/// A measured wave vector.
struct Direction {
  int led = 0;
  Vec2 point = Vec2::Zero();
  Vec2 incidence = Vec2::Zero();
  /// The inverse of its covariance, with eigenvalues of 1 for the best.
  Eigen::Matrix2d weight = Eigen::Matrix2d::Identity();
};

/// Measured wave vectors against a board, robustly. Its fit is over all LEDs, in the board's order.
class DirectionModel {
 public:
  /// The microscope must outlive it, and it must outlive its fit.
  DirectionModel(const Microscope& microscope, std::vector<Direction> directions);

  /// Takes the best directions' standard deviation from their misses, but as no less than `least`.
  double fit_scatter(const BoardState& state, double least);
  [[nodiscard]] BoardFit board_fit() const;

 private:
  [[nodiscard]] BoardEquations equations(double curvature, const std::vector<Led>& placed) const;

  const Microscope* microscope_;
  std::vector<Direction> directions_;
  double scatter_ = 1;
};

/// Fits a rigid board. The directions' scatter, `least_scatter` or more, sets sigma.
BoardEstimate fit_directions(const Microscope& microscope, std::vector<Direction> directions,
                             const Pose& start, const BoardPrior& prior, double least_scatter);

}  // namespace arcfpm
