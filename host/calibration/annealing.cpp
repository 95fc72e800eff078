#include <random>

#include "calibration/board_fit.hpp"
#include "calibration/trial_tile.hpp"
#include "support/numbers.hpp"

namespace arcfpm {
namespace {

/// Moves each frame's wave vector to the best of eight random ones around it, if that fits better.
std::vector<Direction> anneal_frames(TrialTile& trial, int frames, double reach, std::mt19937& random) {
  std::vector<Direction> best(frames);
  std::vector<double> least(frames, HUGE_VAL);
  for (int attempt = 0; attempt < 9; ++attempt) {
    // The first attempt stays put; the others go to the eight neighbours.
    const Vec2 heading = Eigen::Vector2i((attempt + 4) % 3 - 1, (attempt + 4) % 9 / 3 - 1).cast<double>();
    std::vector<Vec2> shifts = trial.shifts();
    for (Vec2& shift : shifts) shift += reach * static_cast<double>(random()) / std::mt19937::max() * heading;
    const std::vector<double> misfits = trial.frame_misfits(shifts);
    for (int j = 0; j < frames; ++j) {
      if (misfits[j] >= least[j]) continue;
      least[j] = misfits[j];
      best[j] = trial.direction(j, shifts[j]);
    }
  }
  return best;
}

}  // namespace

PoseEstimate pose_from_annealing(const Stack& stack, const Survey& survey, const Microscope& microscope,
                                 const CalibrationOptions& options, Run& run) {
  constexpr int kInnerRounds = 12;
  constexpr int kRounds = 24;
  PoseEstimate estimate{.pose = {.height_mm = microscope.height_mm}};
  BoardPrior prior = BoardPrior::around_nominal(microscope);
  prior.sigma[kThetaX] = prior.sigma[kThetaY] = prior.sigma[kCurvature] = 0;
  prior.hold(options.fixed, estimate.pose);
  std::mt19937 random(options.seed);
  for (int round = 0; round < kRounds; ++round) {
    // Each round starts afresh from the last regression: first on the brightfield frames and the ring around
    // them, then on all.
    TrialTile trial(stack, survey, {microscope, estimate.pose}, run);
    const double scale = trial.pixels_per_na;
    const auto inner = std::ranges::count_if(trial.problem().input.frames, [&](const FrameInput& frame) {
      return std::hypot(frame.shift_x, frame.shift_y) < 1.6 * trial.shape.size.pupil_radius;
    });
    const int frames = round < kInnerRounds
                           ? std::min(std::max(9, static_cast<int>(inner)), microscope.led_count())
                           : microscope.led_count();
    trial.keep_inner_frames(frames);
    trial.settle(estimate.pose, 8);
    // From half the distance between neighbouring LEDs down to half a pixel.
    const double widest = std::max(1.0, 0.5 * microscope.pitch_mm() / microscope.height_mm * scale);
    const double reach = widest * std::pow(0.5 / widest, static_cast<double>(round) / (kRounds - 1));
    std::vector<Direction> directions = anneal_frames(trial, frames, reach, random);
    estimate = fit_directions(microscope, directions, estimate.pose, prior, 0.5 / scale);
    run.checkpoint();
  }
  estimate.method = "annealing";
  estimate.warnings.emplace_back(
      "annealing can settle in a false minimum that its sigma does not show; prefer --method auto");
  return estimate;
}

}  // namespace arcfpm
