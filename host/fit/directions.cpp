#include "fit/directions.hpp"

#include "support/numbers.hpp"

namespace arcfpm {
namespace {

Vec2 miss_of(const Direction& direction, double curvature, const std::vector<Led>& placed) {
  return direction.incidence - incidence(placed[direction.led], curvature, direction.point);
}

}  // namespace

DirectionModel::DirectionModel(const Microscope& microscope, std::vector<Direction> directions)
    : microscope_(&microscope), directions_(std::move(directions)) {}

double DirectionModel::fit_scatter(const BoardState& state, double least) {
  constexpr double kRayleighMedian = 1.177;
  const std::vector<Led> placed = board_fit().place(state);
  std::vector<double> misses;
  for (const Direction& direction : directions_) {
    const Vec2 miss = miss_of(direction, state.pose.pupil_curvature_per_mm, placed);
    misses.push_back(std::sqrt(miss.dot(direction.weight * miss)));
  }
  return scatter_ = std::max(least, median(misses) / kRayleighMedian);
}

BoardEquations DirectionModel::equations(double curvature, const std::vector<Led>& placed) const {
  // In squared standard deviations: from here on a miss counts by its logarithm.
  constexpr double kOutlyingMiss = 9;
  BoardEquations equations{std::vector<LedEquations>(placed.size())};
  for (const Direction& direction : directions_) {
    const Vec2 miss = miss_of(direction, curvature, placed);
    const double excess = miss.dot(direction.weight * miss) / (kOutlyingMiss * square(scatter_));
    Eigen::Matrix<double, 4, 2> slopes;
    for (const int axis : {0, 1})
      slopes.col(axis) = incidence_gradient(placed[direction.led], direction.point, Vec2::Unit(axis));
    const Eigen::Matrix<double, 4, 2> weighted =
        slopes * direction.weight / (square(scatter_) * (1 + excess));
    LedEquations& led = equations.leds[direction.led];
    led.cost += kOutlyingMiss * std::log1p(excess);
    led.normal.topLeftCorner<4, 4>() += weighted * slopes.transpose();
    led.descent.head<4>() += weighted * miss;
  }
  return equations;
}

BoardFit DirectionModel::board_fit() const {
  return {*microscope_, sorted_indices(microscope_->led_count(), std::identity()),
          [this](const BoardState& state, const std::vector<Led>& placed) {
            return equations(state.pose.pupil_curvature_per_mm, placed);
          }};
}

BoardEstimate fit_directions(const Microscope& microscope, std::vector<Direction> directions,
                             const Pose& start, const BoardPrior& prior, double least_scatter) {
  DirectionModel model(microscope, std::move(directions));
  const BoardFit fit = model.board_fit();
  BoardState state{start};
  double scatter = 0;
  for (int round = 0; round < 3; ++round) {
    scatter = model.fit_scatter(state, least_scatter);
    fit.improve(state, prior, 20);
  }
  BoardEstimate estimate = fit.estimate(state, prior);
  estimate.quality["scatter_na"] = scatter;
  return estimate;
}

}  // namespace arcfpm
