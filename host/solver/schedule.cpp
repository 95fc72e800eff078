#include "solver/schedule.hpp"

#include <algorithm>

#include "support/numbers.hpp"

namespace arcfpm {
namespace {

/// An amplitude sees half of what is wrong with a field, unless both sidebands of direct light show it. So
/// steps may be long, most of all where a darkfield frame finds its part of the spectrum empty. Under the
/// most momentum, those beyond 1.37 would diverge.
constexpr float kInnerStep = 1.3F;
constexpr float kFirstDarkfieldStep = 1.5F;
/// Cooling starts at this step, and each pass shortens it by the factor. Windows overlap many times, so a
/// last step of an n-th averages the frames' noise as well as n passes would.
constexpr float kCoolingStep = 0.6F;
constexpr float kCoolingFactor = 0.7F;
constexpr int kMostAveraging = 12;
/// Momentum grows as Nesterov's does. Over all frames it would also pile up their noise.
constexpr float kMostInnerMomentum = 0.85F;
constexpr float kMostMomentum = 0.65F;
/// Changes of the image. Passes at one step have converged below the first. The last step is so short that
/// the noise which it leaves is below the second.
constexpr double kConverged = 0.008;
constexpr double kAveraged = 0.02;
/// Of the change before.
constexpr double kStalled = 0.95;
/// A misfit is flat if it keeps this share over so many passes, which outlast the ripples of momentum.
constexpr double kFlatMisfit = 0.99;
constexpr int kFlatPasses = 3;
/// Patterns show phase only in the difference of their LEDs, so they need all the passes and more momentum.
/// Their darkfield frames add little from one pass to the next.
constexpr float kPatternMomentum = 0.92F;
constexpr int kPatternTurns = 4;
/// So few at the full step are better spent on a pass inwards than on momentum.
constexpr int kMostShortPasses = 3;
constexpr int kMostPasses = 40;
constexpr int kMostCoolingPasses = 5;
/// The change of layers says little of their sum's, so their inner passes are counted.
constexpr int kLayeredInnerPasses = 8;

float nesterov(int passes, float most) {
  return passes < 2 ? 0 : std::min(most, static_cast<float>(passes) / static_cast<float>(passes + 2));
}

}  // namespace

Schedule::Schedule(const SolvePlan& plan, const TileTraits& traits) : plan_(plan), traits_(traits) {
  if (traits.cautious) plan_.recipe.momentum = plan_.recipe.inner_passes = plan_.recipe.inward_passes = false;
  if (plan.passes > 0)
    averaging_ = cooling_ = plan.cooling.value_or(std::min(kMostCoolingPasses, plan.passes / 2));
  enter(PassStage::inner);
}

int Schedule::length_of(PassStage stage) const {
  const bool fixed = plan_.passes > 0;
  if (stage == PassStage::inner)
    return !plan_.recipe.inner_passes ? 0
           : fixed                    ? plan_.inner_passes
           : traits_.layers > 1       ? kLayeredInnerPasses
                                      : kMostPasses;
  if (stage == PassStage::hot && fixed) return plan_.passes - cooling_;
  // After the inner frames, one pass outwards and one inwards are enough for single LEDs.
  if (stage == PassStage::hot) return plan_.recipe.inner_passes && !traits_.multiplexed ? 2 : kMostPasses;
  return stage == PassStage::cooling ? cooling_ : 1;
}

void Schedule::enter(PassStage stage) {
  stage_ = stage;
  index_ = 0;
  if (length_of(stage) == 0) enter(static_cast<PassStage>(static_cast<int>(stage) + 1));
}

/// To average noise takes twice the overlap that finds a spectrum.
int Schedule::turns() const { return plan_.passes > 0 ? 1 : std::max(1, traits_.redundancy / 2); }

ScheduledPass Schedule::hot_pass() const {
  if (traits_.multiplexed && length_of(PassStage::inner) > 0)
    return {stage_, kInnerStep, 1, nesterov(index_, kPatternMomentum), false, kPatternTurns};
  if (length_of(stage_) > kMostShortPasses)
    return {stage_, 1, 1, nesterov(index_, traits_.multiplexed ? kMostInnerMomentum : kMostMomentum)};
  // Momentum would repeat the change of direction.
  const bool extends = index_ == 0 && plan_.recipe.inward_passes;
  return {.stage = stage_,
          .darkfield_step = extends ? kFirstDarkfieldStep : 1,
          .inwards = index_ == 1,
          .turns = extends ? turns() : 1};
}

ScheduledPass Schedule::cooling_pass() const {
  const bool is_last = index_ + 1 == cooling_;
  const auto share = static_cast<float>(is_last ? 1.0 / averaging_ : std::pow(kCoolingFactor, index_));
  const float step = plan_.recipe.step_control ? kCoolingStep * share : 1;
  // The last pass averages all frames, and those that hold least noise have the last word.
  return {
      stage_, step, step, nesterov(index_, kMostInnerMomentum), is_last && made_ > 0, is_last ? 1 : turns()};
}

ScheduledPass Schedule::pass() const {
  ScheduledPass pass = stage_ == PassStage::hot     ? hot_pass()
                       : stage_ == PassStage::inner ? ScheduledPass{stage_, kInnerStep, kInnerStep,
                                                                    nesterov(index_, kMostInnerMomentum)}
                                                    : cooling_pass();
  if (traits_.cautious) {
    pass.step /= 2;
    pass.darkfield_step /= 2;
  }
  pass.inwards = pass.inwards && plan_.recipe.inward_passes;
  pass.is_last =
      stage_ == (cooling_ > 0 ? PassStage::cooling : PassStage::hot) && index_ + 1 == length_of(stage_);
  // That takes longer than a pass over the inner frames.
  pass.dims_blurred = traits_.layers > 1 && !pass.is_last &&
                      (stage_ == PassStage::inner ? index_ > 0 && index_ % 2 == 0 : stage_ == PassStage::hot);
  const bool is_short_hot = stage_ == PassStage::hot && length_of(stage_) == 2 && !traits_.multiplexed;
  pass.remembers = !pass.is_last && !is_short_hot;
  pass.measures_change = plan_.passes == 0 && (traits_.layers == 1 || stage_ != PassStage::inner);
  if (!plan_.recipe.momentum) pass.momentum = 0;
  return pass;
}

bool Schedule::misfit_is_flat() const {
  return index_ > kFlatPasses && misfits_.back() > kFlatMisfit * misfits_.rbegin()[kFlatPasses];
}

bool Schedule::stage_is_over(double change, bool pupil_moves) const {
  if (index_ >= length_of(stage_)) return true;
  if (plan_.passes > 0 || (traits_.layers > 1 && plan_.recipe.inner_passes) || stage_ == PassStage::cooling ||
      index_ < 2 || pupil_moves)
    return false;
  // What the frames do not ask for is slow phase that drifts under a flaw of the model.
  if (stage_ == PassStage::inner && (traits_.started || misfit_is_flat())) return true;
  // In the baseline, a change that no longer shrinks is the frames' disagreement. More passes at the full
  // step would only let its pupil wander off.
  if (plan_.recipe.sequential_pupil && change > kStalled * last_change_) return true;
  // A pass over patterns moves each LED's window by only its share of a step.
  return change < (traits_.multiplexed ? kConverged / 4 : kConverged);
}

void Schedule::advance(double change, double misfit, bool pupil_moves) {
  ++made_;
  misfits_.push_back(misfit);
  // What the first shorter step changes is the frames' disagreement, whose share falls with the step's root.
  if (++index_ == 1 && stage_ == PassStage::cooling && plan_.passes == 0) {
    averaging_ = ceil_to_int(std::clamp<double>(square(change / kAveraged), 2, kMostAveraging));
    cooling_ = std::min(averaging_, kMostCoolingPasses);
  }
  if (stage_is_over(change, pupil_moves)) enter(static_cast<PassStage>(static_cast<int>(stage_) + 1));
  last_change_ = change;
}

}  // namespace arcfpm
