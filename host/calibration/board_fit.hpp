#pragma once

// Least squares for a rigid board, whatever the evidence. Each frame's evidence speaks of its own LED alone.

#include <functional>
#include <map>

#include "optics/geometry.hpp"

namespace arcfpm {

/// What a frame sees: its LED's x, y and depth, the pupil curvature, the edge's log blur, the LED's gain.
inline constexpr int kLocalCount = 6;
using LocalVector = Eigen::Matrix<double, kLocalCount, 1>;
/// The pose's seven parameters, the log blur, and two stretches.
inline constexpr int kGlobalCount = 10;
inline constexpr int kLogBlur = 7;
using GlobalVector = Eigen::Matrix<double, kGlobalCount, 1>;
using GlobalMatrix = Eigen::Matrix<double, kGlobalCount, kGlobalCount>;

using PoseMatrix = Eigen::Matrix<double, kPoseParameters.size(), kPoseParameters.size()>;

/// An estimate with the correlations of its errors, which a later fit needs to build on it.
struct BoardEstimate : PoseEstimate {
  PoseMatrix correlation = PoseMatrix::Identity();
};

/// Normal equations of one frame, with residuals in standard deviations.
struct FrameEvidence {
  double cost = 0;
  Eigen::Matrix<double, kLocalCount, kLocalCount> normal = decltype(normal)::Zero();
  LocalVector descent = LocalVector::Zero();

  /// `residual` is data minus model, and `gradient` the model's.
  void add(const LocalVector& gradient, double residual, double weight) {
    const LocalVector weighted = weight * gradient;
    normal.noalias() += weighted * gradient.transpose();
    descent += residual * weighted;
  }
};

struct BoardState {
  Pose pose{};
  double log_blur = 0;
  /// Along x against y, and along the diagonals. A board or a pupil that is slightly oval looks
  /// foreshortened, and without these the fit would invent a large tilt to explain it.
  Vec2 stretch = Vec2::Zero();
  /// By frame: how far its LED sits from its place on the board, in x and y, and its gain minus 1.
  std::vector<Vec3> own{};
};

struct BoardPrior {
  Pose centre{};
  /// 0 holds a parameter at its starting value.
  GlobalVector sigma = GlobalVector::Zero();
  PoseMatrix correlation = PoseMatrix::Identity();
  double placement_mm = 0;
  double gain = 0;

  /// Lets each LED stray by this much, and the board be about as oval.
  void allow_scatter(double scatter_mm, const Microscope& microscope);
  /// Shift, rotation and curvature free; tilt and height near nominal unless the data know better.
  static BoardPrior around_nominal(const Microscope& microscope);
  /// Sets the user's fixed parameters in `pose` and holds them.
  void hold(const std::map<std::string, double>& fixed, Pose& pose);
};

class BoardFit {
 public:
  /// Evidence for each of `leds`, placed as `placed`.
  using Evaluate =
      std::function<std::vector<FrameEvidence>(const BoardState&, const std::vector<Led>& placed)>;

  BoardFit(const Microscope& microscope, std::vector<int> leds, Evaluate evaluate);

  /// Levenberg-Marquardt. Returns the cost that it reaches.
  double improve(BoardState& state, const BoardPrior& prior, int max_steps) const;
  [[nodiscard]] std::vector<Led> place(const BoardState& state) const;
  /// How far LEDs stray from a rigid board, as the posterior RMS. It also takes up what the model gets wrong
  /// for a whole frame at once, which no count of pixels would average away.
  [[nodiscard]] double placement_scatter(const BoardState& state, BoardPrior prior) const;
  /// The uncertainty is that under twice the tilt prior, so that it covers what the prior shrinks a tilt
  /// by.
  [[nodiscard]] BoardEstimate estimate(const BoardState& state, BoardPrior prior) const;

 private:
  struct System;
  [[nodiscard]] System reduce(const BoardState& state, const std::vector<FrameEvidence>& evidence,
                              const BoardPrior& prior, double damping) const;

  const Microscope* microscope_;
  std::vector<int> leds_;
  Evaluate evaluate_;
};

/// The best board without a tilt, by the correlations. The tilt's sigma grows to cover what is taken away.
BoardEstimate untilted(BoardEstimate estimate);
/// Whether a tilt is too many of its sigmas from zero to be chance.
bool is_tilted(const BoardEstimate& estimate);

/// Adds to `sigma` what a relative error common to all arcs' radii does; no fit can see such an error.
void widen_for_radius(Pose& sigma, const Pose& pose, const Microscope& microscope, double relative_error);

/// Lists the parameters whose standard deviation is not much below the prior's, and warns of them.
void flag_unobserved(PoseEstimate& estimate, const Microscope& microscope);

/// A measured wave vector.
struct Direction {
  int led = 0;
  Vec2 point = Vec2::Zero();
  Vec2 incidence = Vec2::Zero();
  /// The inverse of its variance, 1 for the best.
  double weight = 1;
};

/// Fits the board to measured wave vectors, robustly. Their scatter, `least_scatter` or more, sets sigma.
BoardEstimate fit_directions(const Microscope& microscope, const std::vector<Direction>& directions,
                             const Pose& start, const BoardPrior& prior, double least_scatter);

}  // namespace arcfpm
