#include "tiles/first_stage.hpp"

#include "support/numbers.hpp"
#include "tiles/block_factory.hpp"
#include "tiles/block_image.hpp"

namespace arcfpm {
namespace {

/// From the probes that converged; empty if none did.
std::optional<PupilField> pooled_pupil(const TileFactory& factory, const std::vector<cv::Rect>& probes,
                                       const std::vector<TileOutcome>& outcomes) {
  std::vector<PupilSample> samples;
  for (int i = 0; i < length(probes); ++i) {
    if (outcomes[i].status == TileStatus::converged)
      samples.push_back({factory.position(probes[i]), outcomes[i].aberration, square(outcomes[i].evidence)});
  }
  if (samples.empty()) return std::nullopt;
  return PupilField(samples);
}

void pool_levels(const std::vector<TileOutcome>& outcomes, SharedModel& shared) {
  std::vector<Vec2> log_gains(shared.gains.size(), Vec2::Zero());
  std::vector<std::vector<float>> stray(shared.gains.size());
  for (const TileOutcome& outcome : outcomes) {
    for (const FramePrior& frame : outcome.frames) {
      if (outcome.status != TileStatus::converged || frame.use == FrameUse::skip) continue;
      // On the boundary a gain also stands for the tile's place on the edge, which other tiles do not share.
      const double weight = (frame.lighting == Lighting::boundary ? 1e-3 : 1) * (outcome.evidence + 1e-9);
      log_gains[frame.led] += weight * Vec2(std::log(frame.gain), 1);
      if (frame.lighting == Lighting::darkfield) stray[frame.led].push_back(frame.stray);
    }
  }
  for (int led = 0; led < length(log_gains); ++led) {
    if (log_gains[led][1] > 0)
      shared.gains[led] = static_cast<float>(std::exp(log_gains[led][0] / log_gains[led][1]));
    if (!stray[led].empty()) shared.stray[led] = static_cast<float>(quantile(stray[led], 0.25));
  }
}

class FirstStage {
 public:
  FirstStage(const TileFactory& factory, const TileGrid& grid, const Backend& backend, double budget_bytes,
             Run& run)
      : factory_(factory),
        area_(grid.area),
        backend_(backend),
        budget_bytes_(budget_bytes / 2),
        run_(run),
        probes_(factory.textured_tiles(grid, grid.count() >= 256  ? 4
                                             : grid.count() >= 49 ? 3
                                                                  : 2)),
        shape_(factory.shape(grid.size, 1)),
        pool_(backend, shape_, length(probes_), budget_bytes_, run),
        shared_(factory.first_guess()),
        starts_(probes_.size()) {}

  /// First each probe finds its own focus and low orders; then all start again from what they found together.
  SharedModel learn() {
    run_.stage("learn", 2LL * length(probes_));
    const std::vector<Aberration> focus = search_focus();
    if (factory_.recipe.slow_phase) {
      adopt_pupil(solve_blocks(focus));
    } else {
      adopt(solve_tiles(PupilLearning::low_orders, focus));
    }
    adopt(solve_tiles(PupilLearning::pixels));
    return shared_;
  }

 private:
  std::vector<Aberration> search_focus() {
    std::vector<Aberration> found(probes_.size());
    if (!factory_.recipe.focus_search) return found;
    pool_.for_each_batch(
        length(probes_), [&](int i) { return factory_.problem(probes_[i], shared_); },
        [&](BatchSolver& solver, int first) {
          solver.search_focus(factory_.recipe);
          std::ranges::transform(solver.problems(), found.begin() + first, &TileProblem::aberration);
        });
    return found;
  }

  /// A small block on each probe. A tile lacks the slow phase, and would bend its pupil to make up for it.
  std::vector<TileOutcome> solve_blocks(const std::vector<Aberration>& pupils) {
    const BlockFactory blocks(factory_, area_, kMinBlockGrid);
    std::vector<TileOutcome> outcomes(probes_.size());
    const auto problem = [&](int i) {
      TileProblem made = blocks.problem(blocks.around(probes_[i]), shared_);
      made.aberration = pupils[i];
      return made;
    };
    const SolvePlan plan{
        .recipe = factory_.recipe, .pupil = PupilLearning::low_orders, .free_gains = true, .fit_edge = true};
    SolverPool(backend_, blocks.shape(), length(probes_), budget_bytes_, run_)
        .for_each_batch(length(probes_), problem, [&](BatchSolver& solver, int first) {
          std::ranges::move(solver.solve(plan), outcomes.begin() + first);
          auto images = solver.images();
          for (int i = first; i < first + length(images); ++i) {
            if (outcomes[i].status != TileStatus::converged) continue;
            const cv::Rect block = blocks.around(probes_[i]);
            starts_[i] =
                blend_blocks({block & area_, block.width, {block.x}, {block.y}}, blocks.upsampling(),
                             probes_[i], [&](int) { return blocks.measured_part(images[i - first]); });
          }
          run_.advance(length(images));
        });
    return outcomes;
  }

  std::vector<TileOutcome> solve_tiles(PupilLearning learning, const std::vector<Aberration>& pupils = {}) {
    std::vector<TileOutcome> outcomes(probes_.size());
    const auto problem = [&](int i) {
      TileProblem made = factory_.problem(probes_[i], shared_);
      if (!pupils.empty()) made.aberration = pupils[i];
      TileFactory::start_from(made, shape_, starts_[i]);
      return made;
    };
    pool_.for_each_batch(length(probes_), problem, [&](BatchSolver& solver, int first) {
      std::ranges::move(solver.solve({.recipe = factory_.recipe, .pupil = learning, .free_gains = true}),
                        outcomes.begin() + first);
      run_.advance(length(solver.problems()));
    });
    return outcomes;
  }

  void adopt_pupil(const std::vector<TileOutcome>& outcomes) {
    if (const auto pupil = pooled_pupil(factory_, probes_, outcomes)) {
      shared_.pupil = *pupil;
    } else {
      run_.warn(
          "every probe tile diverged in a round of learning the pupil, so the image may be blurred; check "
          "the "
          "pose, the LEDs' order and the focus");
    }
  }

  void adopt(const std::vector<TileOutcome>& outcomes) {
    adopt_pupil(outcomes);
    pool_levels(outcomes, shared_);
  }

  const TileFactory& factory_;
  cv::Rect area_;
  const Backend& backend_;
  double budget_bytes_;
  Run& run_;
  std::vector<cv::Rect> probes_;
  TileShape shape_;
  SolverPool pool_;
  SharedModel shared_;
  /// By probe, from its block.
  std::vector<ComplexImage> starts_;
};

}  // namespace

SharedModel learn_shared(const TileFactory& factory, const TileGrid& grid, const Backend& backend,
                         double budget_bytes, Run& run) {
  if (factory.recipe.sequential_pupil) return factory.first_guess();
  return FirstStage(factory, grid, backend, budget_bytes, run).learn();
}

}  // namespace arcfpm
