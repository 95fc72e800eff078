#include "calibration/trial_tile.hpp"
#include "support/numbers.hpp"
#include "tiles/prediction.hpp"

namespace arcfpm {

std::optional<Pose> find_orientation(const Stack& stack, const Survey& survey, const Illumination& stated,
                                     Run& run) {
  // The winner's error over the runner-up's. Wrong orientations differ among themselves by less.
  constexpr double kOrientationMargin = 0.8;
  std::array<Pose, 4> poses{};
  std::array<double, 4> errors{};
  parallel_for(length(poses), [&](int i) {
    Pose& pose = poses.at(i) = stated.pose();
    pose.mirrored = i % 2 == 1;
    pose.theta_z_deg += i < 2 ? 0 : 90;
    TrialTile trial(stack, survey, {stated.microscope(), pose}, run, {}, 0.0);
    trial.keep_inner_frames(kTrialFrames);
    hold_out_frames(trial.problem());
    trial.solver.search_focus(trial.factory.recipe);
    errors.at(i) =
        predict(trial.solver, trial.shape, {.pupil = PupilLearning::low_orders, .free_gains = true})[0]
            .error();
  });
  const std::vector<int> ranks = sorted_indices(length(poses), [&](int i) { return errors.at(i); });
  if (ranks[0] == 0 || !(errors.at(ranks[0]) < kOrientationMargin * errors.at(ranks[1]))) return std::nullopt;
  return poses.at(ranks[0]);
}

}  // namespace arcfpm
