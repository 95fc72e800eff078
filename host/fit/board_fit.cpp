#include "fit/board_fit.hpp"

#include <Eigen/Cholesky>
#include <Eigen/LU>

#include "model/thresholds.hpp"
#include "support/numbers.hpp"

namespace arcfpm {
namespace {

/// A held parameter is one with a prior this tight.
constexpr double kHeld = 1e30;
/// For derivatives by differences.
constexpr double kNudge = 1e-5;
/// Where an LED's own three parameters stand among its six.
constexpr std::array<int, 3> kOwn{0, 1, 5};

double precision(double sigma) { return sigma > 0 ? 1 / square(sigma) : kHeld; }

Vec3 own_precision(const BoardPrior& prior) {
  return {precision(prior.placement_mm), precision(prior.placement_mm), precision(prior.gain)};
}

Eigen::Matrix3d with_prior(const Eigen::Matrix3d& own_normal, const BoardPrior& prior) {
  return own_normal + own_precision(prior).asDiagonal().toDenseMatrix();
}

GlobalMatrix precision_of(const BoardPrior& prior) {
  const GlobalVector root = prior.sigma.unaryExpr(&precision).cwiseSqrt();
  GlobalMatrix coupling = GlobalMatrix::Identity();
  coupling.topLeftCorner<kLogBlur, kLogBlur>() = prior.correlation.ldlt().solve(PoseMatrix::Identity());
  return root.asDiagonal() * coupling * root.asDiagonal();
}

GlobalVector offset_from(const BoardPrior& prior, const BoardState& state) {
  GlobalVector offset = GlobalVector::Zero();
  for (int i = 0; i < length(kPoseParameters); ++i) {
    if (prior.sigma[i] > 0)
      offset[i] = state.pose.*kPoseParameters[i].value - prior.centre.*kPoseParameters[i].value;
  }
  // A board that is turned right round is its own twin.
  offset[kThetaZ] = std::remainder(offset[kThetaZ], 180);
  offset.tail<2>() = state.stretch;
  return offset;
}

Eigen::Matrix2d by_stretch(const Vec2& xy) { return Eigen::Matrix2d{{xy.x(), xy.y()}, {-xy.y(), xy.x()}}; }

double total_cost(const BoardState& state, const BoardEquations& equations, const BoardPrior& prior) {
  const GlobalVector offset = offset_from(prior, state);
  double cost = equations.whole.cost + offset.dot(precision_of(prior) * offset);
  for (int j = 0; j < length(equations.leds); ++j)
    cost += equations.leds[j].cost + state.own[j].cwiseAbs2().dot(own_precision(prior));
  return cost;
}

}  // namespace

BoardPrior BoardPrior::around_nominal(const Microscope& microscope) {
  BoardPrior prior{.centre = {.height_mm = microscope.height_mm}};
  prior.sigma << microscope.height_mm, microscope.height_mm, kTiltPriorDeg, kTiltPriorDeg, 180,
      kHeightPrior * microscope.height_mm, 1, 3, 0, 0;
  return prior;
}

BoardPrior BoardPrior::around(const BoardEstimate& estimate) {
  BoardPrior prior{.centre = estimate.pose, .correlation = estimate.correlation};
  for (int i = 0; i < length(kPoseParameters); ++i)
    prior.sigma[i] = estimate.sigma.*kPoseParameters.at(i).value;
  return prior;
}

void BoardPrior::allow_scatter(double scatter_mm, const Microscope& microscope) {
  placement_mm = scatter_mm;
  sigma.tail<2>().setConstant(2 * scatter_mm / (microscope.na * microscope.height_mm));
}

void BoardPrior::hold(const std::map<std::string, double>& fixed, Pose& pose) {
  for (int i = 0; i < length(kPoseParameters); ++i) {
    const auto found = fixed.find(std::string(kPoseParameters[i].name));
    if (found == fixed.end()) continue;
    pose.*kPoseParameters[i].value = found->second;
    sigma[i] = 0;
  }
}

/// The equations in the fit's own parameters, before any prior.
struct BoardFit::Linearised {
  Equations<kGlobalCount> global;
  std::vector<Equations<3>> own{};
  std::vector<Eigen::Matrix<double, 3, kGlobalCount>> coupling{};
};

/// The normal equations with each LED's own parameters eliminated.
struct BoardFit::System {
  GlobalMatrix normal;
  GlobalVector descent;
  /// An LED's own step is own_step - own_response * (the global step).
  std::vector<Vec3> own_step;
  std::vector<Eigen::Matrix<double, 3, kGlobalCount>> own_response;
  /// The cost that the own steps alone would save, and the log determinant of their normal equations.
  double own_saving = 0;
  double own_log_determinant = 0;
};

BoardFit::BoardFit(const Microscope& microscope, std::vector<int> leds, Evaluate evaluate)
    : microscope_(&microscope), leds_(std::move(leds)), evaluate_(std::move(evaluate)) {}

std::vector<Led> BoardFit::place(const BoardState& state) const {
  std::vector<Led> placed;
  for (int j = 0; j < length(leds_); ++j) {
    placed.push_back(microscope_->led(state.pose, leds_[j]));
    placed.back().xy += by_stretch(placed.back().xy) * state.stretch;
    if (!state.own.empty()) placed.back().xy += state.own[j].head<2>();
  }
  return placed;
}

BoardFit::Linearised BoardFit::linearise(const BoardState& state, const BoardEquations& equations) const {
  Linearised linear{equations.whole};
  for (int j = 0; j < length(leds_); ++j) {
    Eigen::Matrix<double, kLocalCount, kGlobalCount> chain = decltype(chain)::Zero();
    const Led here = microscope_->led(state.pose, leds_[j]);
    for (int i = kDx; i <= kHeight; ++i) {
      Pose nudged = state.pose;
      nudged.*kPoseParameters[i].value += kNudge;
      const Led there = microscope_->led(nudged, leds_[j]);
      chain.col(i).head<3>() << (there.xy - here.xy) / kNudge, (there.depth - here.depth) / kNudge;
    }
    chain(3, kCurvature) = chain(4, kLogBlur) = 1;
    chain.topRightCorner<2, 2>() = by_stretch(here.xy);

    const LedEquations& led = equations.leds[j];
    const Eigen::Matrix<double, kLocalCount, kGlobalCount> chained = led.normal.lazyProduct(chain);
    linear.global.normal += chain.transpose().lazyProduct(chained);
    linear.global.descent += chain.transpose().lazyProduct(led.descent);
    linear.own.push_back({0, led.normal(kOwn, kOwn), led.descent(kOwn)});
    linear.coupling.emplace_back(chained(kOwn, Eigen::seqN(0, chained.cols())));
  }
  return linear;
}

BoardFit::System BoardFit::reduce(const BoardState& state, const Linearised& linear,
                                  const BoardPrior& prior) {
  const GlobalMatrix prior_precision = precision_of(prior);
  System system{linear.global.normal + prior_precision,
                linear.global.descent - prior_precision * offset_from(prior, state),
                {},
                {}};
  const Vec3 precisions = own_precision(prior);
  for (int j = 0; j < length(linear.own); ++j) {
    const Eigen::Matrix3d normal = with_prior(linear.own[j].normal, prior);
    const Eigen::Matrix3d inverse = normal.inverse();
    const Vec3 descent = linear.own[j].descent - precisions.cwiseProduct(state.own[j]);
    system.own_step.emplace_back(inverse * descent);
    system.own_response.emplace_back(inverse.lazyProduct(linear.coupling[j]));
    system.normal -= linear.coupling[j].transpose().lazyProduct(system.own_response.back());
    system.descent -= linear.coupling[j].transpose() * system.own_step.back();
    system.own_saving += descent.dot(system.own_step.back());
    system.own_log_determinant += std::log(normal.determinant() / precisions.prod());
  }
  return system;
}

/// A step that trades the pose against the LEDs' own places leaves their directions as they are to first
/// order only, and the rest may be more than an arc is wide. So the LEDs make up for it, as far as they are
/// free.
BoardState BoardFit::stepped(const BoardState& state, const Linearised& linear, const System& system,
                             const BoardPrior& prior, double share) const {
  const GlobalVector step = (prior.sigma.array() > 0).select(system.normal.ldlt().solve(system.descent), 0);
  const auto after = [&](double part) {
    BoardState moved = state;
    for (int k = 0; k < length(kPoseParameters); ++k) moved.pose.*kPoseParameters[k].value += part * step[k];
    moved.log_blur += part * std::clamp(step[kLogBlur], -0.5, 0.5);
    moved.stretch += part * step.tail<2>();
    for (int j = 0; j < length(leds_); ++j)
      moved.own[j] += part * (system.own_step[j] - system.own_response[j] * step);
    return moved;
  };
  BoardState moved = after(share);
  if (prior.placement_mm == 0) return moved;
  const std::vector<Led> from = place(state);
  const std::vector<Led> nudged = place(after(kNudge * share));
  const std::vector<Led> to = place(moved);
  for (int j = 0; j < length(leds_); ++j) {
    const auto slope = [&](const std::vector<Led>& leds) -> Vec2 { return leds[j].xy / leds[j].depth; };
    const Vec2 miss = to[j].depth * (slope(from) + (slope(nudged) - slope(from)) / kNudge - slope(to));
    const Eigen::Matrix3d& measured = linear.own[j].normal;
    moved.own[j] += with_prior(measured, prior).inverse() * (measured.leftCols<2>() * miss);
  }
  return moved;
}

double BoardFit::improve(BoardState& state, const BoardPrior& prior, int max_steps) const {
  constexpr double kLeastShare = 0.1;
  state.own.resize(leds_.size(), Vec3::Zero());
  const BoardEquations equations = evaluate_(state, place(state));
  double cost = total_cost(state, equations, prior);
  Linearised linear = linearise(state, equations);
  double damping = 1e-4;
  double share = 1;
  for (int steps = 0; share > kLeastShare;) {
    System system = reduce(state, linear, prior);
    system.normal.diagonal() *= 1 + damping;
    BoardState trial = stepped(state, linear, system, prior, share);
    const bool possible =
        std::isfinite(trial.log_blur) && offset_from(prior, trial).allFinite() && trial.pose.height_mm > 0;
    const BoardEquations trial_equations = possible ? evaluate_(trial, place(trial)) : BoardEquations();
    const double trial_cost = possible ? total_cost(trial, trial_equations, prior) : HUGE_VAL;
    if (!(trial_cost <= cost)) {
      damping = std::max(10 * damping, 1e-2);
      share /= 2;
      continue;
    }
    const bool settled = cost - trial_cost < 1e-2 + 1e-5 * cost;
    state = std::move(trial);
    cost = trial_cost;
    if (settled || ++steps == max_steps) break;
    linear = linearise(state, trial_equations);
    damping /= 10;
    share = 1;
  }
  return cost;
}

double BoardFit::placement_scatter(const BoardState& state, BoardPrior prior) const {
  const auto equations = evaluate_(state, place(state));
  const Linearised linear = linearise(state, equations);
  // Before the data, any scatter from 0.5 um to 1 mm (at a height of 100 mm) is as likely as another.
  constexpr int kTrials = 23;
  Eigen::Array<double, kTrials, 1> scatter;
  Eigen::Array<double, kTrials, 1> deviance;
  for (int i = 0; i < kTrials; ++i) {
    scatter[i] = 1e-2 * microscope_->height_mm * std::pow(2, -0.5 * i);
    prior.allow_scatter(scatter[i], *microscope_);
    const System system = reduce(state, linear, prior);
    const auto factors = system.normal.ldlt();
    deviance[i] = total_cost(state, equations, prior) - system.own_saving -
                  system.descent.dot(factors.solve(system.descent)) + system.own_log_determinant +
                  factors.vectorD().array().abs().log().sum() + 4 * std::log(scatter[i]);
  }
  const Eigen::Array<double, kTrials, 1> weight = (-(deviance - deviance.minCoeff()) / 2).exp();
  return std::sqrt((weight * scatter.square()).sum() / weight.sum());
}

BoardEstimate BoardFit::estimate(const BoardState& state, BoardPrior prior) const {
  for (const int tilt : {kThetaX, kThetaY}) prior.sigma[tilt] *= 2;
  const GlobalMatrix covariance = reduce(state, linearise(state, evaluate_(state, place(state))), prior)
                                      .normal.ldlt()
                                      .solve(GlobalMatrix::Identity());
  const GlobalVector sigma = covariance.diagonal().cwiseAbs().cwiseSqrt();
  BoardEstimate estimate;
  estimate.pose = state.pose;
  for (int i = 0; i < length(kPoseParameters); ++i) {
    estimate.sigma.*kPoseParameters[i].value = prior.sigma[i] > 0 ? sigma[i] : 0;
    for (int k = 0; k < i; ++k) {
      if (prior.sigma[i] > 0 && prior.sigma[k] > 0)
        estimate.correlation(i, k) = estimate.correlation(k, i) = covariance(i, k) / (sigma[i] * sigma[k]);
    }
  }
  return estimate;
}

}  // namespace arcfpm
