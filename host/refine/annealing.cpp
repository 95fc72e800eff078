#include <random>

#include "frames/arcs.hpp"
#include "refine/learn.hpp"

namespace arcfpm {
namespace {

/// Moves each frame's wave vector to the best of eight random ones around it, if that fits better.
std::vector<Direction> anneal_frames(Probes& probe, int frames, double reach, std::mt19937& random) {
  std::vector<Direction> best(frames);
  std::vector<double> least(frames, HUGE_VAL);
  for (int attempt = 0; attempt < 9; ++attempt) {
    // The first attempt stays put; the others go to the eight neighbours.
    const Vec2 heading = Eigen::Vector2i((attempt + 4) % 3 - 1, (attempt + 4) % 9 / 3 - 1).cast<double>();
    std::vector<TilePass> passes{probe.measuring_pass(0)};
    TilePass& pass = passes[0];
    const auto incidence = [&](const Mode& mode) {
      return Vec2(Vec2(mode.shift_x, mode.shift_y) / probe.pixels_per_na());
    };
    for (Mode& mode : pass.modes)
      probe.aim(mode,
                incidence(mode) + reach * static_cast<double>(random()) / std::mt19937::max() * heading);
    probe.measure(passes);
    for (int j = 0; j < frames; ++j) {
      if (pass.sums[j].misfit_at_best_gain() >= least[j]) continue;
      least[j] = pass.sums[j].misfit_at_best_gain();
      best[j] = {probe.problem(0).mode_leds[j], probe.point(0), incidence(pass.modes[j])};
    }
  }
  return best;
}

}  // namespace

PoseEstimate pose_from_annealing(const Scene& scene, const Microscope& microscope,
                                 const CalibrationOptions& options) {
  constexpr int kInnerRounds = 12;
  constexpr int kRounds = 24;
  PoseEstimate estimate{.pose = {.height_mm = microscope.height_mm}};
  BoardPrior prior = BoardPrior::around_nominal(microscope);
  prior.sigma[kThetaX] = prior.sigma[kThetaY] = prior.sigma[kCurvature] = 0;
  // Near the axis, where the entrance pupil does no harm.
  const cv::Rect area =
      scene.survey.most_textured(scene.area, plan_probes({microscope, estimate.pose}, scene.area).size, 0.01);
  const double pixel_na = 1 / microscope.pixels_per_na(area.width);
  prior.hold(options.fixed, estimate.pose);
  std::mt19937 random(options.seed);
  for (int round = 0; round < kRounds; ++round) {
    // Each round starts afresh from the last regression: first on the brightfield frames and the ring around
    // them, then on all.
    const TileFactory factory = scene.factory(
        {{microscope, estimate.pose}, Arcs(scene.survey, microscope).shapes(estimate.pose).blur});
    Probes probe(factory, {{area}}, factory.first_guess(), scene.solvers);
    TileProblem& problem = probe.problem(0);
    const auto inner = std::ranges::count_if(problem.input.frames, [&](const FrameInput& frame) {
      return round >= kInnerRounds ||
             std::hypot(frame.shift_x, frame.shift_y) < 1.6 * probe.shape().size.pupil_radius;
    });
    const int frames = std::min(std::max(9, static_cast<int>(inner)), microscope.led_count());
    for (int j = 0; j < length(problem.frames); ++j) {
      if (j >= frames || problem.frames[j].use == FrameUse::skip)
        problem.frames[j].use = j < frames ? FrameUse::measure : FrameUse::skip;
    }
    probe.solve({.passes = 8, .pupil = PupilLearning::low_orders, .inner_passes = 4});
    // From half the distance between neighbouring LEDs down to half a pixel.
    const double widest = std::max(pixel_na, 0.5 * microscope.pitch_mm() / microscope.height_mm);
    const double reach =
        widest * std::pow(0.5 * pixel_na / widest, static_cast<double>(round) / (kRounds - 1));
    estimate = fit_directions(microscope, anneal_frames(probe, frames, reach, random), estimate.pose, prior,
                              0.5 * pixel_na);
  }
  estimate.method = "annealing";
  estimate.warnings.emplace_back(
      "annealing can settle in a false minimum that its sigma does not show; prefer --method auto");
  return estimate;
}

}  // namespace arcfpm
