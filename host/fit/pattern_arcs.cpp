#include "fit/pattern_arcs.hpp"

#include <Eigen/Cholesky>
#include <opencv2/core.hpp>

#include "model/thresholds.hpp"
#include "support/numbers.hpp"

namespace arcfpm {
namespace {

/// What a specimen usually scatters, beside the direct light.
constexpr double kScatteredShare = 0.2;
/// The spread of the LEDs' brightness, before anything is known.
constexpr double kLedSpread = 0.12;
/// The specimen makes neighbouring residuals alike, so no fit has more independent ones than this.
constexpr double kIndependentResiduals = 150;

}  // namespace

PatternArcs::PatternArcs(const Survey& survey, const Microscope& microscope, int cells)
    : microscope_(&microscope) {
  std::vector<int> frames;
  for (int frame = 0; frame < microscope.frame_count(); ++frame) {
    if (!survey.has_direct_light(frame)) continue;
    frames.push_back(frame);
    for (const Lamp& lamp : microscope.patterns[frame]) {
      if (std::ranges::find(leds_, lamp.led) == leds_.end()) leds_.push_back(lamp.led);
    }
  }
  const Illumination stated(microscope, {.height_mm = microscope.height_mm});
  shares_.setZero(length(frames), length(leds_));
  for (int j = 0; j < length(frames); ++j) {
    for (const auto& [led, share] : microscope.patterns[frames[j]])
      shares_(j, std::ranges::find(leds_, led) - leds_.begin()) = share * stated.falloff(led);
  }

  const cv::Size size = survey.reference.size();
  const int side =
      std::clamp(round_to_int(std::sqrt(size.area()) / cells), 1, std::min(size.width, size.height));
  std::vector<double> values;
  for (int top = 0; top + side <= size.height; top += side) {
    for (int left = 0; left + side <= size.width; left += side) {
      const cv::Rect cell(left, top, side, side);
      if (cv::mean(survey.reference(cell))[0] < 0.2 * survey.white) continue;
      points_.push_back(microscope.point((left + side / 2.0) * survey.bin, (top + side / 2.0) * survey.bin));
      for (const int frame : frames) values.push_back(cv::mean(survey.frames[frame].thumbnail(cell))[0]);
    }
  }
  observed_ = Eigen::Map<Eigen::MatrixXd>(values.data(), length(frames), length(points_));
  for (auto cell : observed_.colwise()) cell.normalize();
}

std::vector<Led> PatternArcs::place(const Pose& pose) const {
  std::vector<Led> placed(leds_.size());
  std::ranges::transform(leds_, placed.begin(), [&](int led) { return microscope_->led(pose, led); });
  return placed;
}

Eigen::VectorXd PatternArcs::residuals_of(const Eigen::MatrixXd& lighting) const {
  Eigen::MatrixXd left = observed_;
  for (int i = 0; i < left.cols(); ++i)
    left.col(i) -=
        lighting.col(i) * (lighting.col(i).dot(observed_.col(i)) / (lighting.col(i).squaredNorm() + 1e-30));
  return left.reshaped();
}

Eigen::MatrixXd PatternArcs::edges(const std::vector<Led>& placed, double curvature,
                                   const EdgeProfile& profile) const {
  return Eigen::MatrixXd::NullaryExpr(
      length(placed), length(points_), [&](Eigen::Index led, Eigen::Index cell) {
        const double inside = microscope_->na - incidence(placed[led], curvature, points_[cell]).norm();
        return profile.at(inside).value + kScatteredShare * wide_edge(inside, microscope_->na);
      });
}

Eigen::MatrixXd PatternArcs::edges(const BoardState& state) const {
  return edges(place(state.pose), state.pose.pupil_curvature_per_mm,
               {Illumination(*microscope_, state.pose).fresnel_width(), std::exp(state.log_blur)});
}

double PatternArcs::misfit(const std::vector<Led>& placed, double curvature,
                           const EdgeProfile& profile) const {
  return residuals_of(shares_.lazyProduct(edges(placed, curvature, profile))).squaredNorm();
}

/// The gains' logarithms, the residuals with them, and the residuals' derivatives by them.
struct PatternArcs::Gains {
  Eigen::VectorXd logs, residuals{};
  Eigen::MatrixXd slopes{};
  /// Of a residual.
  double weight = 0;
  Eigen::LDLT<Eigen::MatrixXd> normal{};
};

PatternArcs::Gains PatternArcs::best_gains(const Eigen::MatrixXd& edges) const {
  constexpr int kSteps = 2;
  constexpr double kNudge = 1e-3;
  Gains gains{Eigen::VectorXd::Zero(edges.rows())};
  for (int step = 0;; ++step) {
    const Eigen::MatrixXd shares = shares_ * gains.logs.array().exp().matrix().asDiagonal();
    const Eigen::MatrixXd lighting = shares * edges;
    gains.residuals = residuals_of(lighting);
    gains.weight = std::min<double>(kIndependentResiduals, length(gains.residuals)) /
                   (gains.residuals.squaredNorm() + 1e-12);
    if (step == kSteps) return gains;
    gains.slopes.resize(gains.residuals.size(), edges.rows());
    for (int led = 0; led < edges.rows(); ++led)
      gains.slopes.col(led) =
          (residuals_of(lighting + kNudge * shares.col(led) * edges.row(led)) - gains.residuals) / kNudge;
    Eigen::MatrixXd normal = gains.weight * gains.slopes.transpose() * gains.slopes;
    normal.diagonal().array() += 1 / square(kLedSpread);
    gains.logs -= gains.normal.compute(normal).solve(
        gains.weight * gains.slopes.transpose() * gains.residuals + gains.logs / square(kLedSpread));
  }
}

BoardEquations PatternArcs::equations(const BoardState& state) const {
  const Gains gains = best_gains(edges(state));
  const Eigen::MatrixXd shares = shares_ * gains.logs.array().exp().matrix().asDiagonal();
  Eigen::MatrixXd slopes = Eigen::MatrixXd::Zero(gains.residuals.size(), kGlobalCount);
  for (const int i : std::array<int, 6>{kDx, kDy, kThetaZ, kHeight, kCurvature, kLogBlur}) {
    const double nudge = i == kLogBlur ? 1e-2 : 1e-5;
    BoardState nudged = state;
    (i == kLogBlur ? nudged.log_blur : nudged.pose.*kPoseParameters.at(i).value) += nudge;
    slopes.col(i) = (residuals_of(shares * edges(nudged)) - gains.residuals) / nudge;
  }
  // The residuals' variance is not known, so their cost is its logarithm. What the gains can take up is left
  // out.
  const Eigen::MatrixXd coupling = gains.weight * gains.slopes.transpose() * slopes;
  const double count = gains.weight * gains.residuals.squaredNorm();
  return {.whole = {count * std::log1p(1e9 / gains.weight) + gains.logs.squaredNorm() / square(kLedSpread),
                    gains.weight * slopes.transpose() * slopes -
                        coupling.transpose() * gains.normal.solve(coupling),
                    -gains.weight * slopes.transpose() * gains.residuals}};
}

BoardFit PatternArcs::board_fit() const {
  return {*microscope_, {}, [this](const BoardState& state, const std::vector<Led>&) {
            return equations(state);
          }};
}

double PatternArcs::unexplained(const BoardState& state) const {
  const Eigen::VectorXd even = residuals_of(observed_.rowwise().sum().replicate(1, observed_.cols()));
  return best_gains(edges(state)).residuals.squaredNorm() / (even.squaredNorm() + 1e-30);
}

std::vector<double> PatternArcs::brightness(const BoardState& state) const {
  const Eigen::VectorXd logs = best_gains(edges(state)).logs;
  std::vector<double> all(microscope_->led_count(), 1);
  for (int i = 0; i < length(leds_); ++i) all[leds_[i]] = std::exp(logs[i]);
  return all;
}

Instrument with_pattern_arcs_in_place(const Survey& survey, Instrument instrument, BoardPrior prior) {
  constexpr double kUsualBlur = 0.015;
  const Microscope microscope = instrument.light.microscope();
  const PatternArcs arcs(survey, microscope, PatternArcs::kFineCells);
  BoardState state{instrument.light.pose(), std::log(kUsualBlur * microscope.na)};
  prior.sigma[kLogBlur] = BoardPrior::around_nominal(microscope).sigma[kLogBlur];
  arcs.board_fit().improve(state, prior, 10);
  if (!(arcs.unexplained(state) < kMostUnexplainedPatterns)) return instrument;
  return {{microscope, state.pose}, std::exp(state.log_blur), arcs.brightness(state), instrument.pupil};
}

}  // namespace arcfpm
