#pragma once

// The one least-squares solver of calibration: a board's pose, the source's blur, and each LED's offset and
// gain, from whatever measures them. Any parameter can be held.

#include <functional>
#include <map>
#include <optional>

#include "optics/geometry.hpp"

namespace arcfpm {

/// What belongs to one LED: its x, y and depth, the pupil curvature, the edge's log blur, its gain.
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
  /// A clearly different pose fits about as well.
  bool ambiguous = false;
  /// As in Instrument, if the fit was one to the arcs.
  std::optional<double> source_blur{};
  /// How far the LEDs seem to stray from the board.
  double scatter_mm = 0;
};

/// Normal equations, with residuals in standard deviations.
template <int Count>
struct Equations {
  using Vector = Eigen::Matrix<double, Count, 1>;
  double cost = 0;
  Eigen::Matrix<double, Count, Count> normal = decltype(normal)::Zero();
  Vector descent = Vector::Zero();

  /// `residual` is data minus model, and `gradient` the model's.
  void add(const Vector& gradient, double residual, double weight) {
    const Vector weighted = weight * gradient;
    normal.noalias() += weighted * gradient.transpose();
    descent += residual * weighted;
  }
};
using LedEquations = Equations<kLocalCount>;

/// What measurements say of a board: of each LED alone, or of several at once.
struct BoardEquations {
  std::vector<LedEquations> leds{};
  Equations<kGlobalCount> whole{};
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

struct BoardState {
  Pose pose{};
  double log_blur = 0;
  /// Along x against y, and along the diagonals. A board or a pupil that is slightly oval looks
  /// foreshortened, and without these the fit would invent a large tilt to explain it.
  Vec2 stretch = Vec2::Zero();
  /// By LED of the fit: how far it sits from its place on the board, in x and y, and its gain minus 1.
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
  /// What an earlier fit has found. A parameter that it held stays held.
  static BoardPrior around(const BoardEstimate& estimate);
  /// Sets the user's fixed parameters in `pose` and holds them.
  void hold(const std::map<std::string, double>& fixed, Pose& pose);
};

class BoardFit {
 public:
  /// With equations for each of `leds`, placed as `placed`.
  using Evaluate = std::function<BoardEquations(const BoardState&, const std::vector<Led>& placed)>;

  BoardFit(const Microscope& microscope, std::vector<int> leds, Evaluate evaluate);

  /// Damped Gauss-Newton steps, of which only those count that lower the cost. Returns the cost that it
  /// reaches.
  double improve(BoardState& state, const BoardPrior& prior, int max_steps) const;
  [[nodiscard]] std::vector<Led> place(const BoardState& state) const;
  /// How far LEDs stray from a rigid board, as the posterior RMS. It also takes up what the model gets wrong
  /// for a whole frame at once, which no count of pixels would average away.
  [[nodiscard]] double placement_scatter(const BoardState& state, BoardPrior prior) const;
  /// The uncertainty is that under twice the tilt prior, so that it covers what the prior shrinks a tilt
  /// by.
  [[nodiscard]] BoardEstimate estimate(const BoardState& state, BoardPrior prior) const;

 private:
  struct Linearised;
  struct System;
  [[nodiscard]] Linearised linearise(const BoardState& state, const BoardEquations& equations) const;
  [[nodiscard]] static System reduce(const BoardState& state, const Linearised& linear,
                                     const BoardPrior& prior);
  [[nodiscard]] BoardState stepped(const BoardState& state, const Linearised& linear, const System& system,
                                   const BoardPrior& prior, double share) const;

  const Microscope* microscope_;
  std::vector<int> leds_;
  Evaluate evaluate_;
};

}  // namespace arcfpm
