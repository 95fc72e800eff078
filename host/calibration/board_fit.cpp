#include "calibration/board_fit.hpp"

#include <fmt/format.h>

#include <Eigen/Cholesky>
#include <Eigen/LU>

#include "support/numbers.hpp"

namespace arcfpm {
namespace {

constexpr double kTiltPriorDeg = 3;
constexpr double kHeightPrior = 0.12;
constexpr double kTellingSigmas = 2;
/// A held parameter is one with a prior this tight.
constexpr double kHeld = 1e30;
/// Where a frame's own three parameters stand among its six.
constexpr std::array<int, 3> kOwn{0, 1, 5};

double precision(double sigma) { return sigma > 0 ? 1 / square(sigma) : kHeld; }

Vec3 own_precision(const BoardPrior& prior) {
  return {precision(prior.placement_mm), precision(prior.placement_mm), precision(prior.gain)};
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

double total_cost(const BoardState& state, const std::vector<FrameEvidence>& evidence,
                  const BoardPrior& prior) {
  const GlobalVector offset = offset_from(prior, state);
  double cost = offset.dot(precision_of(prior) * offset);
  for (int j = 0; j < length(evidence); ++j)
    cost += evidence[j].cost + state.own[j].cwiseAbs2().dot(own_precision(prior));
  return cost;
}

/// 0 for a tilt that is held.
Vec2 tilt_in_sigmas(const BoardEstimate& estimate) {
  const auto ratio = [&](double Pose::*tilt) {
    return estimate.sigma.*tilt > 0 ? estimate.pose.*tilt / estimate.sigma.*tilt : 0;
  };
  return {ratio(&Pose::theta_x_deg), ratio(&Pose::theta_y_deg)};
}

}  // namespace

BoardPrior BoardPrior::around_nominal(const Microscope& microscope) {
  BoardPrior prior{.centre = {.height_mm = microscope.height_mm}};
  prior.sigma << microscope.height_mm, microscope.height_mm, kTiltPriorDeg, kTiltPriorDeg, 180,
      kHeightPrior * microscope.height_mm, 1, 3, 0, 0;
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

/// The normal equations with each frame's own parameters eliminated.
struct BoardFit::System {
  GlobalMatrix normal;
  GlobalVector descent;
  /// A frame's own step is own_step - own_response * (the global step).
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

BoardFit::System BoardFit::reduce(const BoardState& state, const std::vector<FrameEvidence>& evidence,
                                  const BoardPrior& prior, double damping) const {
  const GlobalMatrix prior_precision = precision_of(prior);
  System system{prior_precision, -prior_precision * offset_from(prior, state), {}, {}};
  for (int j = 0; j < length(leds_); ++j) {
    Eigen::Matrix<double, kLocalCount, kGlobalCount> chain = decltype(chain)::Zero();
    const Led here = microscope_->led(state.pose, leds_[j]);
    for (int i = kDx; i <= kHeight; ++i) {
      constexpr double kNudge = 1e-5;
      Pose nudged = state.pose;
      nudged.*kPoseParameters[i].value += kNudge;
      const Led there = microscope_->led(nudged, leds_[j]);
      chain.col(i).head<3>() << (there.xy - here.xy) / kNudge, (there.depth - here.depth) / kNudge;
    }
    chain(3, kCurvature) = chain(4, kLogBlur) = 1;
    chain.topRightCorner<2, 2>() = by_stretch(here.xy);

    const FrameEvidence& frame = evidence[j];
    const Eigen::Matrix<double, kLocalCount, kGlobalCount> chained = frame.normal.lazyProduct(chain);
    Eigen::Matrix3d own_normal = frame.normal(kOwn, kOwn);
    own_normal.diagonal() += own_precision(prior);
    const Eigen::Matrix3d own_inverse = own_normal.inverse();
    const Eigen::Matrix<double, 3, kGlobalCount> coupling = chained(kOwn, Eigen::all);
    const Vec3 own_descent = frame.descent(kOwn) - own_precision(prior).cwiseProduct(state.own[j]);
    system.own_step.emplace_back(own_inverse * own_descent);
    system.own_response.emplace_back(own_inverse.lazyProduct(coupling));
    system.normal +=
        chain.transpose().lazyProduct(chained) - coupling.transpose().lazyProduct(system.own_response.back());
    system.descent +=
        chain.transpose().lazyProduct(frame.descent) - coupling.transpose() * system.own_step.back();
    system.own_saving += own_descent.dot(system.own_step.back());
    system.own_log_determinant +=
        std::log(own_normal.determinant()) - own_precision(prior).array().log().sum();
  }
  system.normal.diagonal() *= 1 + damping;
  return system;
}

double BoardFit::improve(BoardState& state, const BoardPrior& prior, int max_steps) const {
  state.own.resize(leds_.size(), Vec3::Zero());
  auto evidence = evaluate_(state, place(state));
  double cost = total_cost(state, evidence, prior);
  double damping = 1e-4;
  double own_share = 1;
  for (int i = 0; i < max_steps; ++i) {
    const System system = reduce(state, evidence, prior, damping);
    const GlobalVector step = (prior.sigma.array() > 0).select(system.normal.ldlt().solve(system.descent), 0);
    BoardState trial = state;
    for (int k = 0; k < length(kPoseParameters); ++k) trial.pose.*kPoseParameters[k].value += step[k];
    trial.log_blur += std::clamp(step[kLogBlur], -0.5, 0.5);
    trial.stretch += step.tail<2>();
    for (int j = 0; j < length(leds_); ++j)
      trial.own[j] += own_share * system.own_step[j] - system.own_response[j] * step;
    auto trial_evidence =
        step.allFinite() && trial.pose.height_mm > 0 ? evaluate_(trial, place(trial)) : decltype(evidence)();
    const double trial_cost = trial_evidence.empty() ? HUGE_VAL : total_cost(trial, trial_evidence, prior);
    if (!(trial_cost <= cost)) {
      damping = std::max(10 * damping, 1e-2);
      own_share /= 2;
      continue;
    }
    const bool settled = cost - trial_cost < 1e-2 + 1e-5 * cost;
    state = std::move(trial);
    evidence = std::move(trial_evidence);
    cost = trial_cost;
    damping /= 10;
    own_share = 1;
    if (settled) break;
  }
  return cost;
}

double BoardFit::placement_scatter(const BoardState& state, BoardPrior prior) const {
  const auto evidence = evaluate_(state, place(state));
  // Before the data, any scatter from 0.5 um to 1 mm (at a height of 100 mm) is as likely as another.
  constexpr int kTrials = 23;
  Eigen::Array<double, kTrials, 1> scatter;
  Eigen::Array<double, kTrials, 1> deviance;
  for (int i = 0; i < kTrials; ++i) {
    scatter[i] = 1e-2 * microscope_->height_mm * std::pow(2, -0.5 * i);
    prior.allow_scatter(scatter[i], *microscope_);
    const System system = reduce(state, evidence, prior, 0);
    const auto factors = system.normal.ldlt();
    deviance[i] = total_cost(state, evidence, prior) - system.own_saving -
                  system.descent.dot(factors.solve(system.descent)) + system.own_log_determinant +
                  factors.vectorD().array().abs().log().sum() + 4 * std::log(scatter[i]);
  }
  const Eigen::Array<double, kTrials, 1> weight = (-(deviance - deviance.minCoeff()) / 2).exp();
  return std::sqrt((weight * scatter.square()).sum() / weight.sum());
}

BoardEstimate BoardFit::estimate(const BoardState& state, BoardPrior prior) const {
  for (const int tilt : {kThetaX, kThetaY}) prior.sigma[tilt] *= 2;
  const GlobalMatrix covariance =
      reduce(state, evaluate_(state, place(state)), prior, 0).normal.ldlt().solve(GlobalMatrix::Identity());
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

BoardEstimate untilted(BoardEstimate estimate) {
  const Vec2 tilt = tilt_in_sigmas(estimate);
  const Eigen::Matrix<double, kPoseParameters.size(), 1> change =
      estimate.correlation.middleCols<2>(kThetaX) *
      estimate.correlation.block<2, 2>(kThetaX, kThetaX).ldlt().solve(tilt);
  for (int i = 0; i < length(kPoseParameters); ++i) {
    const auto value = kPoseParameters[i].value;
    estimate.pose.*value -= change[i] * estimate.sigma.*value;
    estimate.sigma.*value *= std::max(1.0, std::abs(change[i]));
  }
  return estimate;
}

bool is_tilted(const BoardEstimate& estimate) { return tilt_in_sigmas(estimate).norm() > kTellingSigmas; }

void widen_for_radius(Pose& sigma, const Pose& pose, const Microscope& microscope, double relative_error) {
  if (sigma.height_mm > 0) sigma.height_mm = std::hypot(sigma.height_mm, relative_error * pose.height_mm);
  if (sigma.pupil_curvature_per_mm > 0) {
    // The error need not be the same at the field's border as in its middle.
    sigma.pupil_curvature_per_mm = std::hypot(
        sigma.pupil_curvature_per_mm, 4 * relative_error * microscope.na / microscope.point(0, 0).norm());
  }
}

void flag_unobserved(PoseEstimate& estimate, const Microscope& microscope) {
  // Beyond these an error shows in the image, or the prior is most of what is known.
  const double shift_mm = 0.05 * microscope.na * microscope.height_mm;
  const double half_field_mm = microscope.point(0, 0).norm();
  const std::array<double, 7> limits{shift_mm,
                                     shift_mm,
                                     kTiltPriorDeg / 2,
                                     kTiltPriorDeg / 2,
                                     2,
                                     kHeightPrior / 4 * microscope.height_mm,
                                     0.05 * microscope.na / half_field_mm};
  estimate.unobserved.clear();
  for (int i = 0; i < length(kPoseParameters); ++i) {
    if (estimate.sigma.*kPoseParameters[i].value > limits.at(i))
      estimate.unobserved.emplace_back(kPoseParameters[i].name);
  }
  if (estimate.unobserved.empty()) return;
  estimate.warnings.push_back(
      fmt::format("the frames barely constrain {}; see their sigma, and set what you know with --fix",
                  fmt::join(estimate.unobserved, ", ")));
}

BoardEstimate fit_directions(const Microscope& microscope, const std::vector<Direction>& directions,
                             const Pose& start, const BoardPrior& prior, double least_scatter) {
  std::vector<int> leds(directions.size());
  std::ranges::transform(directions, leds.begin(), &Direction::led);
  double scatter = least_scatter;
  const auto miss = [&](int j, const Led& led, const Pose& pose) -> Vec2 {
    return std::sqrt(directions[j].weight) *
           (directions[j].incidence - incidence(led, pose.pupil_curvature_per_mm, directions[j].point));
  };
  const BoardFit fit(microscope, leds, [&](const BoardState& state, const std::vector<Led>& placed) {
    std::vector<FrameEvidence> evidence(placed.size());
    for (int j = 0; j < length(placed); ++j) {
      constexpr double kOutlier = 9;
      const Vec2 residual = miss(j, placed[j], state.pose);
      const double excess = residual.squaredNorm() / (kOutlier * square(scatter));
      evidence[j].cost = kOutlier * std::log1p(excess);
      for (const int axis : {0, 1}) {
        LocalVector gradient;
        gradient << incidence_gradient(placed[j], directions[j].point, Vec2::Unit(axis)), 0, 0;
        evidence[j].add(std::sqrt(directions[j].weight) * gradient, residual[axis],
                        1 / (square(scatter) * (1 + excess)));
      }
    }
    return evidence;
  });
  BoardState state{start};
  for (int round = 0; round < 3; ++round) {
    std::vector<double> misses;
    for (const Led& led : fit.place(state)) misses.push_back(miss(length(misses), led, state.pose).norm());
    scatter = std::max(least_scatter, median(misses) / 1.177);  // the median of a Rayleigh distribution
    fit.improve(state, prior, 20);
  }
  BoardEstimate estimate = fit.estimate(state, prior);
  estimate.quality["scatter_na"] = scatter;
  return estimate;
}

}  // namespace arcfpm
