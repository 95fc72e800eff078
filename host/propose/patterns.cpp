#include "propose/patterns.hpp"

#include "fit/pattern_arcs.hpp"
#include "model/thresholds.hpp"
#include "support/numbers.hpp"

namespace arcfpm {
namespace {

/// In NAs: the search's step, which also blurs its edges, and the blur under which its best poses are
/// improved.
constexpr double kSearchStep = 0.07;
constexpr double kMiddleBlur = 0.025;
constexpr int kImprovedStarts = 10;
constexpr double kTurnPriorDeg = 15;
constexpr const char* kRemedy =
    "take a short scan of single LEDs on the same rig, calibrate that, and give its pose with --pose";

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
      const double misfit = arcs.misfit(placed, unshifted.pupil_curvature_per_mm, profile);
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

Proposal pose_from_patterns(const Survey& survey, const Microscope& microscope,
                            const CalibrationOptions& options, Run& run) {
  BoardPrior prior = pattern_prior(microscope, options);
  if (Illumination(microscope, prior.centre).is_dense_brightfield())
    return no_board("patterns of so many LEDs blur their arcs; if the source is not as stated, {}", kRemedy);

  const std::vector<Pose> starts = searched_poses({survey, microscope, 10}, microscope, options);
  run.checkpoint();
  const PatternArcs middle(survey, microscope, 18);
  const double log_blur = std::log(kMiddleBlur * microscope.na);
  const double blur_sigma = std::exchange(prior.sigma[kLogBlur], 0);
  std::vector<std::pair<double, BoardState>> fits(kImprovedStarts);
  parallel_for(kImprovedStarts, [&](int i) {
    fits[i].second = {starts.at(i), log_blur};
    fits[i].first = middle.board_fit().improve(fits[i].second, prior, 8);
  });
  run.checkpoint();

  const PatternArcs fine(survey, microscope, PatternArcs::kFineCells);
  BoardState best = std::ranges::min(fits, {}, &std::pair<double, BoardState>::first).second;
  prior.sigma[kLogBlur] = blur_sigma;
  fine.board_fit().improve(best, prior, 10);
  BoardEstimate estimate = fine.board_fit().estimate(best, prior);
  const double left = fine.unexplained(best);
  const Pose& sigma = estimate.sigma;
  const double doubt = std::hypot(sigma.dx_mm, sigma.dy_mm) / (microscope.na * microscope.height_mm);
  if (!(left < kMostUnexplainedPatterns && doubt < kMostShiftDoubt))
    return no_board("the patterns show too few arcs that a board near the stated one explains; {}", kRemedy);
  estimate.sigma.theta_x_deg = prior.sigma[kThetaX];
  estimate.sigma.theta_y_deg = prior.sigma[kThetaY];
  estimate.method = "patterns";
  estimate.quality = {{"unexplained_lighting", left}, {"edge_blur_na", std::exp(best.log_blur)}};
  return {estimate};
}

}  // namespace arcfpm
