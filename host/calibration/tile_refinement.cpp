#include "calibration/trial_tile.hpp"
#include "support/numbers.hpp"

namespace arcfpm {
namespace {

constexpr int kMaxRestarts = 3;
constexpr int kRounds = 7;
constexpr int kPasses = 8;
/// The spectrum takes up most of a wrong pose, so a round corrects only a part of it, and the fit's own sigma
/// is too small by about as much.
constexpr double kMomentum = 0.6;
constexpr double kSigmaFactor = 3;
/// In pixels of the tile's spectrum: how well a frame can be placed, the doubt that is worth the work, and
/// the move of a round that is not.
constexpr double kLeastScatter = 0.15;
constexpr double kHarmlessDoubt = 0.3;
constexpr double kSettled = 0.03;
/// The misfit of so short a solve wanders by a few percent.
constexpr double kMisfitWander = 1.05;
/// A tilt, and a second refinement, must lower it by this factor. Model errors would else be chased for ever.
constexpr double kRealGain = 0.99;

/// The uncertainty of the outermost LED's direction, in NA.
double outer_doubt(const Microscope& microscope, const PoseEstimate& estimate) {
  const Pose& sigma = estimate.sigma;
  const double height = estimate.pose.height_mm;
  const double reach = Illumination(microscope, estimate.pose).synthetic_na() - microscope.na;
  return std::hypot(std::hypot(sigma.dx_mm, sigma.dy_mm) / height,
                    reach * std::hypot(sigma.height_mm / height, sigma.theta_z_deg * kRadiansPerDegree),
                    square(reach) * std::hypot(sigma.theta_x_deg, sigma.theta_y_deg) * kRadiansPerDegree);
}

/// Between two poses' wave vectors for the inner frames: RMS, in pixels of the spectrum.
double distance(TrialTile& trial, const Pose& a, const Pose& b) {
  std::vector<int> leds = trial.problem().mode_leds;
  std::erase(leds, -1);
  const int count = std::min(length(leds), kTrialFrames);
  double squares = 0;
  for (int j = 0; j < count; ++j)
    squares += (trial.shift(a, leds[j]) - trial.shift(b, leds[j])).squaredNorm();
  return std::sqrt(squares / count);
}

/// By frame, in logarithms. Noise leaves little to gain, so for a usual tilt a small gain counts if the
/// frames agree on it.
bool fits_better(const std::vector<double>& misfits, const std::vector<double>& others, double tilt_deg) {
  constexpr double kAgreedSigmas = 3;
  constexpr double kUsualTiltDeg = 3;
  if (misfits.empty() || others.size() != misfits.size()) return others.size() < misfits.size();
  const Eigen::ArrayXd gains =
      Eigen::ArrayXd::NullaryExpr(length(misfits), [&](Eigen::Index j) { return others[j] - misfits[j]; });
  const double error = (gains - gains.mean()).matrix().norm() / length(misfits);
  return gains.mean() > std::min(-std::log(kRealGain), tilt_deg < kUsualTiltDeg ? kAgreedSigmas * error : 1);
}

/// One ring of arcs is not enough: an oval pupil would look the same.
bool arcs_show_tilt(const BoardEstimate& estimate) {
  constexpr int kArcsOfTwoRings = 12;
  const auto arcs = estimate.quality.find("arc_frames");
  return arcs != estimate.quality.end() && arcs->second >= kArcsOfTwoRings && is_tilted(estimate);
}

struct Refinement {
  BoardEstimate fit;
  /// The last misfit over the first.
  double gain = HUGE_VAL;
};

/// Solves the tile and fits the board to its frames, in turns.
Refinement refine(TrialTile& trial, BoardPrior known, bool was_tilted) {
  const Microscope& microscope = trial.factory.light.microscope();
  const double least_scatter = kLeastScatter / trial.pixels_per_na;
  trial.keep_inner_frames(kTrialFrames);
  trial.learn();
  // Gains and backgrounds would drift if each solve took the last one's as its priors.
  const std::vector<FramePrior> levels = trial.problem().frames;
  const auto settle = [&](const Pose& pose) {
    trial.problem().frames = levels;
    return trial.settle(pose, kPasses);
  };
  Pose pose = trial.factory.light.pose();
  const double first_misfit = settle(pose);
  // Far out of focus, a change of height moves the frames just as refocusing the specimen does. The trial
  // cannot tell the two apart, and would wander.
  if (trial.factory.is_blurred(trial.problem().aberration)) known.sigma[kHeight] = 0;
  BoardPrior prior = known;
  double excess = 1;
  Refinement result;
  for (int round = 0; round < kRounds; ++round) {
    const std::vector<Direction> directions = trial.best_directions();
    if (length(directions) < length(kPoseParameters)) return {};
    const Pose previous = result.fit.pose;
    result.fit = fit_directions(microscope, directions, pose, prior, least_scatter);
    for (const auto& [name, value] : kPoseParameters) result.fit.sigma.*value *= kSigmaFactor * excess;
    // Scatter beyond the least is the board's or the model's. It does not average out, so what was known
    // counts for more. And such a board or pupil may as well be oval, which would pass for a large tilt.
    excess = result.fit.quality.at("scatter_na") / least_scatter;
    prior.sigma = known.sigma / excess;
    prior.sigma.tail<2>().setConstant(std::sqrt(square(excess) - 1) * least_scatter / microscope.na);
    if (round > 0 && distance(trial, result.fit.pose, previous) < kSettled) break;
    pose = result.fit.pose;
    if (round > 0 && round + 1 < kRounds) {
      for (const auto& [name, value] : kPoseParameters)
        pose.*value += kMomentum * (pose.*value - previous.*value);
    }
    result.gain = settle(pose) / first_misfit;
  }
  // A tilt that was known before needs no second proof, which frames near the axis could not give.
  if (was_tilted) return result;
  const BoardEstimate level = untilted(result.fit);
  const double level_gain = settle(level.pose) / first_misfit;
  const std::vector<double> level_misfits = trial.log_misfits();
  settle(result.fit.pose);
  const double tilt_deg = std::hypot(result.fit.pose.theta_x_deg, result.fit.pose.theta_y_deg);
  if (!fits_better(trial.log_misfits(), level_misfits, tilt_deg)) return {level, level_gain};
  return result;
}

}  // namespace

PoseEstimate refined_on_tile(const Stack& stack, const Survey& survey, const Microscope& microscope,
                             const BoardEstimate& estimate, Run& run) {
  const double pixel_na = 1 / microscope.pixels_per_na(trial_area(survey, microscope).width);
  if (outer_doubt(microscope, estimate) < kHarmlessDoubt * pixel_na) return estimate;
  BoardPrior prior{.centre = estimate.pose, .correlation = estimate.correlation};
  for (int i = 0; i < length(kPoseParameters); ++i)
    prior.sigma[i] = estimate.sigma.*kPoseParameters.at(i).value;
  // One tile cannot tell the entrance pupil from a shift.
  prior.sigma[kCurvature] = 0;

  PoseEstimate refined = estimate;
  // Which pixels a tile ignores depends on the pose, so a long way is gone on several tiles.
  for (int restart = 0; restart < kMaxRestarts; ++restart) {
    TrialTile trial(stack, survey, {microscope, refined.pose}, run);
    const Refinement refinement = refine(trial, prior, arcs_show_tilt(estimate));
    if (!(refinement.gain < (restart == 0 ? kMisfitWander : kRealGain))) break;
    refined.quality.try_emplace("refined_misfit_share", 1).first->second *= refinement.gain;
    refined.pose = refinement.fit.pose;
    for (const auto& [name, value] : kPoseParameters) {
      const double sigma = refinement.fit.sigma.*value;
      if (sigma > 0) refined.sigma.*value = std::min(estimate.sigma.*value, sigma);
    }
    if (distance(trial, refined.pose, trial.factory.light.pose()) < 1) break;
  }
  return refined;
}

}  // namespace arcfpm
