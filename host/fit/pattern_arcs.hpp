#pragma once

// With several LEDs in a frame, its lighting is a sum of known edges. The specimen multiplies all frames
// about alike, so the ratios between frames show those sums.

#include "fit/board_fit.hpp"
#include "frames/survey.hpp"
#include "model/instrument.hpp"
#include "optics/edge_profile.hpp"

namespace arcfpm {

class PatternArcs {
 public:
  /// Enough for the fringes of an edge.
  static constexpr int kFineCells = 48;

  /// On a grid of about `cells` x `cells`. The microscope must outlive it, and it must outlive its fit.
  PatternArcs(const Survey& survey, const Microscope& microscope, int cells);

  /// The LEDs of the frames with direct light.
  [[nodiscard]] std::vector<Led> place(const Pose& pose) const;
  /// The sum of squared residuals, for LEDs that are all as bright.
  [[nodiscard]] double misfit(const std::vector<Led>& placed, double curvature,
                              const EdgeProfile& profile) const;
  /// Of the pose and the blur. The LEDs' gains follow them.
  [[nodiscard]] BoardFit board_fit() const;
  /// The share of the misfit of even lighting that a board leaves.
  [[nodiscard]] double unexplained(const BoardState& state) const;
  /// By LED of the board, from the height of its arc and its frames' levels.
  [[nodiscard]] std::vector<double> brightness(const BoardState& state) const;

 private:
  struct Gains;

  /// By LED and cell.
  [[nodiscard]] Eigen::MatrixXd edges(const std::vector<Led>& placed, double curvature,
                                      const EdgeProfile& profile) const;
  [[nodiscard]] Eigen::MatrixXd edges(const BoardState& state) const;
  /// By frame and cell, over the cell's brightness.
  [[nodiscard]] Eigen::VectorXd residuals_of(const Eigen::MatrixXd& lighting) const;
  [[nodiscard]] Gains best_gains(const Eigen::MatrixXd& edges) const;
  [[nodiscard]] BoardEquations equations(const BoardState& state) const;

  const Microscope* microscope_;
  std::vector<int> leds_;
  std::vector<Vec2> points_;
  /// Frames by LEDs, and frames by cells with each cell's column of unit length.
  Eigen::MatrixXd shares_, observed_;
};

/// Fits the source's blur and the LEDs' brightness, and the board as far as `prior` lets it. In darkfield the
/// specimen takes up an LED's brightness, and only an arc's height can tell the two apart.
Instrument with_pattern_arcs_in_place(const Survey& survey, Instrument instrument, BoardPrior prior);

}  // namespace arcfpm
