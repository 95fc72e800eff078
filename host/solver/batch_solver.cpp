#include "solver/batch_solver.hpp"

#include "solver/focus_search.hpp"
#include "solver/formulas.hpp"
#include "solver/work_meter.hpp"
#include "support/fail.hpp"
#include "support/numbers.hpp"
#include "support/run.hpp"

namespace arcfpm {

namespace {

/// Back ends index the spectrum unchecked.
bool windows_fit(const TileSizes& size, const TilePass& pass) {
  return std::ranges::all_of(pass.modes, [&](const Mode& mode) {
    const SplitShift shift = split_shift(mode);
    return window_origin(size, std::max(shift.whole_x, shift.whole_y)) >= 0 &&
           window_origin(size, std::min(shift.whole_x, shift.whole_y)) + size.window <= size.spectrum;
  });
}

}  // namespace

BatchSolver::BatchSolver(const Backend& backend, int worker, TileShape shape, int wanted,
                         std::function<void()> checkpoint)
    : shape_(std::make_unique<const TileShape>(std::move(shape))),
      batch_(metered(backend.make_batch(worker, *shape_, wanted), shape_->size)),
      size_(shape_->size),
      model_(size_),
      checkpoint_(std::move(checkpoint)) {}

void BatchSolver::load(std::vector<TileProblem> problems) {
  ARCFPM_CHECK(!problems.empty() && length(problems) <= capacity());
  unload();
  problems_ = std::move(problems);
}

void BatchSolver::unload() {
  tiles_.clear();
  problems_.clear();
  frames_held_.clear();
}

void BatchSolver::read_needed_frames() {
  std::vector<int> frames(problems_.size());
  std::ranges::transform(problems_, frames.begin(), frames_needed);
  if (std::ranges::equal(frames, frames_held_, std::less_equal())) return;
  std::vector<const TileInput*> inputs;
  inputs.reserve(problems_.size());
  for (const TileProblem& problem : problems_) {
    ARCFPM_CHECK(length(problem.frames) == size_.frames && length(problem.input.frames) == size_.frames);
    ARCFPM_CHECK(length(problem.modes) == size_.frames * size_.modes);
    inputs.push_back(&problem.input);
  }
  batch_->load(inputs, frames);
  frames_held_ = std::move(frames);
}

void BatchSolver::begin(const SolvePlan& plan) {
  read_needed_frames();
  tiles_.clear();
  tiles_.reserve(problems_.size());
  for (const TileProblem& problem : problems_) tiles_.emplace_back(problem, plan, *shape_, model_);
  sequential_ = plan.recipe.sequential_pupil;
}

bool BatchSolver::next_pass() {
  if (std::ranges::all_of(tiles_, &TileIteration::done)) return false;
  checkpoint_();
  // A pass over the inner frames is short, so the tiles that are through with those wait for the others.
  const bool inner = std::ranges::any_of(tiles_, &TileIteration::is_inner);
  std::vector<TilePass*> passes(tiles_.size());
  parallel_for(length(tiles_),
               [&](int i) { passes[i] = &tiles_[i].next_pass(inner && !tiles_[i].is_inner()); });
  for (const TilePass* pass : passes) ARCFPM_CHECK(windows_fit(size_, *pass));
  const auto any = [&](bool TilePass::*asks) {
    return std::ranges::any_of(passes, [&](const TilePass* pass) { return pass->active && pass->*asks; });
  };
  const bool differentiate = any(&TilePass::differentiate);
  for (TilePass* pass : passes) pass->differentiate = differentiate;
  batch_->pass(passes, sequential_                              ? PupilUpdate::sequential
                       : differentiate || any(&TilePass::pools) ? PupilUpdate::pooled
                                                                : PupilUpdate::none);
  parallel_for(length(tiles_), [&](int i) { tiles_[i].absorb(); });
  return true;
}

std::vector<TileOutcome> BatchSolver::solve(const SolvePlan& plan) {
  begin(plan);
  while (next_pass()) {
  }
  std::vector<TileOutcome> outcomes(tiles_.size());
  std::ranges::transform(tiles_, outcomes.begin(), &TileIteration::outcome);
  return outcomes;
}

void BatchSolver::search_focus(const Recipe& recipe) {
  constexpr int kLeds = 20;
  std::vector<TileProblem> originals = problems_;
  for (TileProblem& problem : problems_) {
    int used = 0;
    for (int j = 0; j < size_.frames; ++j) {
      FramePrior& frame = problem.frames[j];
      if (frame.use != FrameUse::solve || used >= kLeds * effort(problem)) frame.use = FrameUse::skip;
      for (int m = 0; m < size_.modes && frame.use == FrameUse::solve; ++m)
        used += problem.modes[j * size_.modes + m].weight > 0 ? 1 : 0;
    }
  }
  std::vector<FocusSearch> searches(problems_.size());
  while (!std::ranges::all_of(searches, &FocusSearch::done)) {
    for (int i = 0; i < length(searches); ++i) problems_[i].aberration[kDefocusTerm] = searches[i].defocus();
    const auto outcomes = solve({.recipe = recipe, .passes = 4 * effort(problems_[0])});
    for (int i = 0; i < length(searches); ++i)
      searches[i].absorb(outcomes[i].status == TileStatus::failed ? HUGE_VAL : outcomes[i].history.back());
  }
  for (int i = 0; i < length(searches); ++i) originals[i].aberration[kDefocusTerm] = searches[i].defocus();
  tiles_.clear();
  problems_ = std::move(originals);
}

}  // namespace arcfpm
