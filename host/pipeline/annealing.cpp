#include <random>

#include "calibration/board_fit.hpp"
#include "pipeline/trial_tile.hpp"
#include "support/numbers.hpp"

namespace arcfpm {
namespace {

/// Moves each frame's wave vector to the best of eight random ones around it, if that fits better.
std::vector<Direction> anneal_frames(TrialTile& trial, TilePass& pass, int frames, double reach,
                                     std::mt19937& random) {
  const std::vector<FrameControl> start = pass.frames;
  std::vector<Direction> best(frames);
  std::vector<double> least(frames, HUGE_VAL);
  for (int attempt = 0; attempt < 9; ++attempt) {
    // The first attempt stays put; the others go to the eight neighbours.
    const Vec2 heading = Eigen::Vector2i((attempt + 4) % 3 - 1, (attempt + 4) % 9 / 3 - 1).cast<double>();
    for (int j = 0; j < frames; ++j) {
      const double distance = reach * static_cast<double>(random()) / std::mt19937::max();
      const Vec2 shift = trial.within_spectrum(Vec2(start[j].shift_x, start[j].shift_y) + distance * heading);
      pass.frames[j] = {static_cast<float>(shift.x()),
                        static_cast<float>(shift.y()),
                        start[j].gain,
                        start[j].background,
                        0,
                        0};
    }
    trial.solver.batch().pass({&pass}, PupilUpdate::none);
    for (int j = 0; j < frames; ++j) {
      // After the best gain, as the method also corrects the LEDs' intensities.
      const FrameSums& sums = pass.sums[j];
      const double misfit = sums.misfit - square<double>(sums.cross) / (sums.power + 1e-30);
      if (misfit >= least[j]) continue;
      least[j] = misfit;
      best[j] = {
          trial.problem().frames[j].led, centre_of(trial.factory.microscope, trial.area),
          Vec2(pass.frames[j].shift_x, pass.frames[j].shift_y) / trial.factory.pixels_per_na(trial.area)};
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
    TrialTile trial(stack, survey, microscope, estimate.pose, {}, run);
    const double scale = trial.factory.pixels_per_na(trial.area);
    const auto inner = std::ranges::count_if(trial.problem().input.frames, [&](const FrameInput& frame) {
      return std::hypot(frame.shift_x, frame.shift_y) < 1.6 * trial.shape.size.pupil_radius;
    });
    const int frames = round < kInnerRounds
                           ? std::min(std::max(9, static_cast<int>(inner)), microscope.led_count())
                           : microscope.led_count();
    trial.keep_inner_frames(frames);
    TileIteration iteration(trial.problem(), {.passes = 8, .pupil = PupilLearning::low_orders},
                            trial.solver.pupil_model());
    while (!iteration.done()) {
      trial.solver.batch().pass({&iteration.next_pass()}, PupilUpdate::pooled);
      iteration.absorb();
    }
    TilePass pass = iteration.next_pass();
    pass.active = true;
    pass.momentum = 0;
    // From half the distance between neighbouring LEDs down to half a pixel.
    const double widest = std::max(1.0, 0.5 * microscope.pitch_mm() / microscope.height_mm * scale);
    const double reach = widest * std::pow(0.5 / widest, static_cast<double>(round) / (kRounds - 1));
    std::vector<Direction> directions = anneal_frames(trial, pass, frames, reach, random);
    estimate = fit_directions(microscope, directions, estimate.pose, prior, 0.5 / scale);
    run.checkpoint();
  }
  estimate.method = "annealing";
  estimate.warnings.emplace_back(
      "annealing can settle in a false minimum that its sigma does not show; prefer --method auto");
  return estimate;
}

}  // namespace arcfpm
