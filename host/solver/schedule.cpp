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
/// A pass over patterns moves each LED's window by only its share of a step.
constexpr double kMultiplexedConverged = kConverged / 4;
/// So few at the full step are better spent on a pass inwards than on momentum.
constexpr int kMostShortPasses = 3;
constexpr int kMostPasses = 40;
constexpr int kMostCoolingPasses = 5;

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
    return !plan_.recipe.inner_passes ? 0 : fixed ? plan_.inner_passes : kMostPasses;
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

ScheduledPass Schedule::pass() const {
  const Recipe& recipe = plan_.recipe;
  ScheduledPass pass{stage_};
  bool extends = false;
  if (stage_ == PassStage::inner) {
    pass.step = kInnerStep;
    pass.momentum = nesterov(index_, kMostInnerMomentum);
  } else if (stage_ == PassStage::hot) {
    // Momentum would repeat the change of direction.
    const bool is_short = length_of(stage_) <= kMostShortPasses;
    extends = index_ == 0 && is_short;
    pass.inwards = index_ == 1 && is_short;
    pass.momentum = is_short ? 0 : nesterov(index_, traits_.multiplexed ? kMostInnerMomentum : kMostMomentum);
  } else {
    const bool is_last = index_ + 1 == cooling_;
    const auto share = static_cast<float>(is_last ? 1.0 / averaging_ : std::pow(kCoolingFactor, index_));
    pass.step = recipe.step_control ? kCoolingStep * share : 1;
    pass.momentum = nesterov(index_, kMostInnerMomentum);
    // The frames that hold least noise have the last word.
    pass.inwards = is_last && made_ > 0;
  }
  if (traits_.cautious) pass.step /= 2;
  pass.darkfield_step = extends && recipe.inward_passes ? kFirstDarkfieldStep : pass.step;
  pass.inwards = pass.inwards && recipe.inward_passes;
  if (!recipe.momentum) pass.momentum = 0;
  return pass;
}

bool Schedule::stage_is_over(double change, bool pupil_moves) const {
  if (index_ >= length_of(stage_)) return true;
  if (plan_.passes > 0 || stage_ == PassStage::cooling || index_ < 2) return false;
  const bool converged = change < (traits_.multiplexed ? kMultiplexedConverged : kConverged) && !pupil_moves;
  return stage_ == PassStage::inner && traits_.started && !traits_.multiplexed ? !pupil_moves : converged;
}

void Schedule::advance(double change, bool pupil_moves) {
  ++made_;
  // What the first shorter step changes is the frames' disagreement, whose share falls with the step's root.
  if (++index_ == 1 && stage_ == PassStage::cooling && plan_.passes == 0) {
    averaging_ = ceil_to_int(std::clamp<double>(square(change / kAveraged), 2, kMostAveraging));
    cooling_ = std::min(averaging_, kMostCoolingPasses);
  }
  if (stage_is_over(change, pupil_moves)) enter(static_cast<PassStage>(static_cast<int>(stage_) + 1));
}

}  // namespace arcfpm
