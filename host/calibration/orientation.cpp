#include <fmt/format.h>

#include "calibration/trial_tile.hpp"
#include "support/numbers.hpp"
#include "tiles/prediction.hpp"

namespace arcfpm {
namespace {

/// Frames further out are often too faint to tell anything.
constexpr int kOrientationFrames = 49;
/// Samples of frames that are held out in turn.
constexpr int kFolds = 3;
/// The winner's error over the runner-up's.
constexpr double kOrientationMargin = 0.9;

Prediction cross_validated(TrialTile& trial) {
  trial.keep_inner_frames(kOrientationFrames);
  trial.learn();
  const std::vector<FramePrior> all = trial.problem().frames;
  Prediction sum;
  for (int fold = 0; fold < kFolds; ++fold) {
    trial.problem().frames = all;
    hold_out_frames(trial.problem(), 2 * fold);
    sum += predict(trial.solver, trial.shape, {})[0];
  }
  return sum;
}

}  // namespace

std::optional<Pose> find_orientation(const Stack& stack, const Survey& survey, const Illumination& stated,
                                     Run& run) {
  std::array<Pose, 4> poses{};
  std::array<double, 4> errors{};
  // Only fine detail tells a mirror image, wherever in the field it is.
  const cv::Rect central = trial_area(survey, stated.microscope());
  const std::array areas{central, survey.most_textured(stack.frames.area(), central.width, 1)};
  parallel_for(length(poses), [&](int i) {
    Pose& pose = poses.at(i) = stated.pose();
    pose.mirrored = i % 2 == 1;
    pose.theta_z_deg += i < 2 ? 0 : 90;
    Prediction sum;
    for (int k = 0; k < (areas[0] == areas[1] ? 1 : 2); ++k) {
      TrialTile trial(stack, survey, {stated.microscope(), pose}, run, areas.at(k), 0.0);
      sum += cross_validated(trial);
    }
    errors.at(i) = sum.error();
  });
  run.info(fmt::format(
      "the board as stated, mirrored, turned and both leaves {:.1f}% of unseen frames unexplained",
      fmt::join(Eigen::Array4d(100 * Eigen::Array4d(errors.data())), ", ")));
  const std::vector<int> ranks = sorted_indices(length(poses), [&](int i) { return errors.at(i); });
  if (ranks[0] == 0 || !(errors.at(ranks[0]) < kOrientationMargin * errors.at(ranks[1]))) return std::nullopt;
  return poses.at(ranks[0]);
}

}  // namespace arcfpm
