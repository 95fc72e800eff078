#include "calibration/pattern_fit.hpp"

#include <Eigen/Cholesky>

#include "frames/pattern_arcs.hpp"
#include "support/fail.hpp"
#include "support/numbers.hpp"

namespace arcfpm {
namespace {

constexpr std::array kFitted{kDx, kDy, kThetaZ, kHeight, kCurvature};
constexpr int kFittedCount = kFitted.size();
/// In NAs: the search's step, which also blurs its edges, and the blur under which its best poses are
/// improved.
constexpr double kSearchStep = 0.07;
constexpr double kMiddleBlur = 0.025;
constexpr int kImprovedStarts = 10;
constexpr int kFineCells = 48;
constexpr double kTurnPriorDeg = 15;
/// In NAs: a board that is less sure than this is no better than the stated one.
constexpr double kMostShiftDoubt = 0.12;
constexpr const char* kRemedy =
    "take a short scan of single LEDs on the same rig, calibrate that, and give its pose with --pose";

/// The fitted pose parameters, then the logarithms of the LEDs' gains.
class SumFit {
 public:
  SumFit(const PatternArcs& arcs, const Microscope& microscope, const BoardPrior& prior, const Pose& start)
      : arcs_(&arcs), microscope_(&microscope), start_(start) {
    const int count = kFittedCount + length(arcs.leds());
    values_ = centre_ = Eigen::VectorXd::Zero(count);
    sigma_.setConstant(count, PatternArcs::kLedSpread);
    for (int i = 0; i < kFittedCount; ++i) {
      values_[i] = start.*kPoseParameters.at(kFitted.at(i)).value;
      sigma_[i] = prior.sigma[kFitted.at(i)];
      centre_[i] = sigma_[i] > 0 ? prior.centre.*kPoseParameters.at(kFitted.at(i)).value : values_[i];
    }
  }

  [[nodiscard]] Pose pose() const { return pose_of(values_); }
  [[nodiscard]] double misfit() const { return misfit_; }

  /// Levenberg-Marquardt, in units of the prior's sigmas.
  void improve(double blur, int rounds) {
    double damping = 1e-3;
    for (int round = 0; round < rounds; ++round) {
      const EdgeProfile profile(Illumination(*microscope_, pose()).fresnel_width(), blur);
      const Eigen::VectorXd now = residuals(values_, profile);
      misfit_ = now.squaredNorm();
      const double weight =
          std::min<double>(PatternArcs::kIndependentResiduals, length(now)) / (misfit_ + 1e-12);
      Eigen::MatrixXd slopes(now.size(), values_.size());
      for (int i = 0; i < values_.size(); ++i) {
        constexpr double kNudge = 1e-4;
        slopes.col(i) =
            (residuals(values_ + kNudge * sigma_[i] * Eigen::VectorXd::Unit(values_.size(), i), profile) -
             now) /
            kNudge;
      }
      normal_ = weight * slopes.transpose() * slopes;
      normal_.diagonal().array() += 1;
      const Eigen::VectorXd descent = -weight * slopes.transpose() * now - offsets(values_);
      const double cost = weight * misfit_ + offsets(values_).squaredNorm();
      double saved = 0;
      for (int attempt = 0; attempt < 6 && saved <= 0; ++attempt) {
        Eigen::MatrixXd damped = normal_;
        damped.diagonal() *= 1 + damping;
        const Eigen::VectorXd trial = values_ + sigma_.cwiseProduct(damped.ldlt().solve(descent));
        const double misfit = residuals(trial, profile).squaredNorm();
        saved = std::max(0.0, cost - weight * misfit - offsets(trial).squaredNorm());
        damping *= saved > 0 ? 0.2 : 8;
        if (saved > 0) std::tie(values_, misfit_) = std::pair(trial, misfit);
      }
      if (saved < 0.05) break;
    }
  }

  [[nodiscard]] BoardEstimate estimate() const {
    const Eigen::MatrixXd covariance =
        normal_.ldlt().solve(Eigen::MatrixXd::Identity(normal_.rows(), normal_.cols()));
    BoardEstimate found;
    found.pose = pose();
    for (int i = 0; i < kFittedCount; ++i) {
      found.sigma.*kPoseParameters.at(kFitted.at(i)).value = sigma_[i] * std::sqrt(covariance(i, i));
      for (int k = 0; k < kFittedCount; ++k)
        found.correlation(kFitted.at(i), kFitted.at(k)) =
            covariance(i, k) / std::sqrt(covariance(i, i) * covariance(k, k));
    }
    return found;
  }

 private:
  [[nodiscard]] Pose pose_of(const Eigen::VectorXd& values) const {
    Pose pose = start_;
    for (int i = 0; i < kFittedCount; ++i) pose.*kPoseParameters.at(kFitted.at(i)).value = values[i];
    return pose;
  }
  [[nodiscard]] Eigen::VectorXd residuals(const Eigen::VectorXd& values, const EdgeProfile& profile) const {
    const Pose pose = pose_of(values);
    return arcs_->residuals(arcs_->place(pose), pose.pupil_curvature_per_mm, profile,
                            values.tail(values.size() - kFittedCount).array().exp());
  }
  [[nodiscard]] Eigen::VectorXd offsets(const Eigen::VectorXd& values) const {
    return (values - centre_).array() / (sigma_.array() + 1e-30);
  }

  const PatternArcs* arcs_;
  const Microscope* microscope_;
  Pose start_;
  Eigen::VectorXd values_, centre_, sigma_;
  Eigen::MatrixXd normal_;
  double misfit_ = HUGE_VAL;
};

BoardPrior pattern_prior(const Microscope& microscope, const CalibrationOptions& options) {
  BoardPrior prior = BoardPrior::around_nominal(microscope);
  prior.sigma[kThetaZ] = kTurnPriorDeg;
  prior.sigma[kDx] = prior.sigma[kDy] = microscope.na * microscope.height_mm;
  prior.sigma[kCurvature] = 0.1;
  Pose held = prior.centre;
  prior.hold(options.fixed, held);
  return prior;
}

/// The best shift for each of some turns, heights and entrance pupils, best first.
std::vector<Pose> searched_poses(const PatternArcs& arcs, const Microscope& microscope,
                                 const CalibrationOptions& options) {
  std::vector<Pose> poses;
  for (const double turn : {0.0, -4.5, 4.5, -9.0, 9.0}) {
    for (const double height : {1.0, 0.94, 1.06}) {
      for (const double curvature : {0.0, 0.025, 0.045, 0.07, 0.1, -0.025}) {
        poses.push_back({.theta_z_deg = turn,
                         .height_mm = height * microscope.height_mm,
                         .pupil_curvature_per_mm = curvature});
        BoardPrior().hold(options.fixed, poses.back());
      }
    }
  }
  const double step_mm = kSearchStep * microscope.na * microscope.height_mm;
  const int reach = std::clamp(ceil_to_int(microscope.pitch_mm() / step_mm), 6, 10);
  const EdgeProfile profile(0, kSearchStep * microscope.na / 2);
  const Eigen::VectorXd gains = Eigen::VectorXd::Ones(length(arcs.leds()));
  std::vector<double> misfits(poses.size(), HUGE_VAL);
  parallel_for(length(poses), [&](int i) {
    const Pose unshifted = poses[i];
    const std::vector<Led> centred = arcs.place(unshifted);
    for (int k = 0; k < square(2 * reach + 1); ++k) {
      const Vec2 shift =
          step_mm * Eigen::Vector2i(options.fixed.contains("dx_mm") ? 0 : k % (2 * reach + 1) - reach,
                                    options.fixed.contains("dy_mm") ? 0 : k / (2 * reach + 1) - reach)
                        .cast<double>();
      std::vector<Led> placed = centred;
      for (Led& led : placed) led.xy += shift;
      const double misfit =
          arcs.residuals(placed, unshifted.pupil_curvature_per_mm, profile, gains).squaredNorm();
      if (misfit >= misfits[i]) continue;
      misfits[i] = misfit;
      poses[i].dx_mm = unshifted.dx_mm + shift.x();
      poses[i].dy_mm = unshifted.dy_mm + shift.y();
    }
  });
  std::vector<Pose> ranked;
  for (const int i : sorted_indices(length(poses), [&](int k) { return misfits[k]; }))
    ranked.push_back(poses[i]);
  return ranked;
}

}  // namespace

BoardEstimate pose_from_patterns(const Survey& survey, const Microscope& microscope,
                                 const CalibrationOptions& options, Run& run) {
  const BoardPrior prior = pattern_prior(microscope, options);
  if (Illumination(microscope, prior.centre).is_dense_brightfield())
    fail<CalibrationError>("patterns of so many LEDs blur their arcs; if the source is not as stated, {}",
                           kRemedy);

  const std::vector<Pose> starts = searched_poses({survey, microscope, 10}, microscope, options);
  run.checkpoint();
  const PatternArcs middle(survey, microscope, 18);
  std::vector<SumFit> fits;
  fits.reserve(kImprovedStarts);
  for (int i = 0; i < kImprovedStarts; ++i) fits.emplace_back(middle, microscope, prior, starts.at(i));
  parallel_for(kImprovedStarts, [&](int i) { fits[i].improve(kMiddleBlur * microscope.na, 15); });
  run.checkpoint();

  const PatternArcs fine(survey, microscope, kFineCells);
  SumFit best(fine, microscope, prior, std::ranges::min(fits, {}, &SumFit::misfit).pose());
  best.improve(kMiddleBlur * microscope.na, 4);
  const double blur = fine.edge_blur(best.pose());
  if (blur > 0) best.improve(blur, 10);
  BoardEstimate estimate = best.estimate();
  const double left = best.misfit() / (fine.misfit_without_arcs() + 1e-30);
  const Pose& sigma = estimate.sigma;
  const double doubt = std::hypot(sigma.dx_mm, sigma.dy_mm) / (microscope.na * microscope.height_mm);
  if (!(left < PatternArcs::kExplained && doubt < kMostShiftDoubt))
    fail<CalibrationError>("the patterns show too few arcs that a board near the stated one explains; {}",
                           kRemedy);
  estimate.sigma.theta_x_deg = prior.sigma[kThetaX];
  estimate.sigma.theta_y_deg = prior.sigma[kThetaY];
  estimate.method = "patterns";
  estimate.quality = {{"unexplained_lighting", left}, {"edge_blur_na", blur}};
  return estimate;
}

Pose with_arcs_in_place(const Survey& survey, const Microscope& microscope, const Pose& pose,
                        const CalibrationOptions& options) {
  BoardPrior prior = pattern_prior(microscope, options);
  prior.sigma[kThetaZ] = 0;
  const PatternArcs arcs(survey, microscope, kFineCells);
  const double blur = arcs.edge_blur(pose);
  if (blur == 0) return pose;
  SumFit fit(arcs, microscope, prior, pose);
  fit.improve(blur, 10);
  return fit.pose();
}

}  // namespace arcfpm
