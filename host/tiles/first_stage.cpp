#include "tiles/first_stage.hpp"

#include "support/numbers.hpp"

namespace arcfpm {
namespace {

void pool_outcomes(const TileFactory& factory, const std::vector<cv::Rect>& probes,
                   const std::vector<TileOutcome>& outcomes, SharedModel& shared) {
  std::vector<PupilSample> samples;
  std::vector<Vec2> log_gains(shared.gains.size(), Vec2::Zero());
  std::vector<std::vector<float>> stray(shared.gains.size());
  for (int i = 0; i < length(probes); ++i) {
    const TileOutcome& outcome = outcomes[i];
    if (outcome.status != TileStatus::converged) continue;
    samples.push_back({factory.position(probes[i]), outcome.aberration, square(outcome.evidence)});
    for (int j = 0; j < length(outcome.frames); ++j) {
      const FramePrior& frame = outcome.frames[j];
      if (frame.use == FrameUse::skip) continue;
      // On the boundary a gain also stands for the tile's place on the edge, which other tiles do not share.
      const double weight = (frame.lighting == Lighting::boundary ? 1e-3 : 1) * (outcome.evidence + 1e-9);
      log_gains[frame.led] += weight * Vec2(std::log(frame.gain), 1);
      if (frame.lighting == Lighting::darkfield) stray[frame.led].push_back(frame.stray);
    }
  }
  shared.pupil = PupilField(samples);
  for (int led = 0; led < length(log_gains); ++led) {
    if (log_gains[led][1] > 0)
      shared.gains[led] = static_cast<float>(std::exp(log_gains[led][0] / log_gains[led][1]));
    if (!stray[led].empty()) shared.stray[led] = static_cast<float>(quantile(stray[led], 0.25));
  }
}

}  // namespace

SharedModel learn_shared(const TileFactory& factory, const TileGrid& grid, SolverPool& pool, Run& run) {
  SharedModel shared = factory.first_guess();
  if (factory.recipe.sequential_pupil) return shared;
  const int cells = grid.count() >= 256 ? 4 : grid.count() >= 49 ? 3 : 2;
  static_assert(square(4) <= kMaxProbes);
  const std::vector<cv::Rect> probes = factory.textured_tiles(grid, cells);
  run.stage("learn", 2LL * length(probes));
  // First each probe finds its own low orders; then all start again from what they found together.
  for (const PupilLearning learning : {PupilLearning::low_orders, PupilLearning::pixels}) {
    std::vector<TileOutcome> outcomes(probes.size());
    pool.for_each_batch(
        length(probes), [&](int i) { return factory.problem(probes[i], shared); },
        [&](BatchSolver& solver, int first) {
          if (learning == PupilLearning::low_orders && factory.recipe.focus_search)
            solver.search_focus(factory.recipe);
          std::ranges::move(solver.solve({.recipe = factory.recipe, .pupil = learning, .free_gains = true}),
                            outcomes.begin() + first);
          run.advance(length(solver.problems()));
        });
    pool_outcomes(factory, probes, outcomes, shared);
  }
  return shared;
}

}  // namespace arcfpm
