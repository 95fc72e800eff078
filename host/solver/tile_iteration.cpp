#include "solver/tile_iteration.hpp"

#include "solver/formulas.hpp"
#include "solver/knob.hpp"
#include "support/numbers.hpp"

namespace arcfpm {

#define kMomentum KNOB(mom, 0.6)
#define kStall KNOB(stall, 0.02)
#define kCooling KNOB(cool, 0.6)
#define kLastStep KNOB(last, 0.05)
#define kMinHotPasses KNOB(minhot, 6)
#define kMaxHotPasses KNOB(maxhot, 40)

TileIteration::TileIteration(const TileProblem& problem, const SolvePlan& plan, const PupilModel& model)
    : problem_(&problem), plan_(plan), model_(&model) {
  start();
}

void TileIteration::start() {
  outcome_.history.clear();
  outcome_.frames = problem_->frames;
  outcome_.aberration = problem_->aberration;
  pass_.restart = pass_.pupil_changed = true;
  pass_.pupil = model_->sample(outcome_.aberration);
  pupil_velocity_.setZero();
  step_ = cautious() ? 0.5 : 1;
  cooling_ = false;
}

TilePass& TileIteration::next_pass() {
  pass_.active = !done_;
  const bool accelerate = plan_.recipe.momentum && !cautious() && passes() >= 2;
  pass_.momentum = accelerate ? static_cast<float>(cooling_ ? KNOB(coolmom, 0.3) : kMomentum) : 0;
  pass_.frames.clear();
  for (int j = 0; j < length(outcome_.frames); ++j) {
    const FramePrior& frame = outcome_.frames[j];
    const FrameInput& input = problem_->input.frames[j];
    const auto shift = [&](float exact) { return plan_.recipe.fractional_shifts ? exact : std::round(exact); };
    const float step = frame.use == FrameUse::solve ? static_cast<float>(step_) : 0;
    pass_.frames.push_back({shift(input.shift_x), shift(input.shift_y), frame.gain,
                            (frame.pedestal + frame.stray) * square(frame.gain), frame.notch,
                            frame.use == FrameUse::skip ? -1 : step});
  }
  return pass_;
}

void TileIteration::absorb() {
  if (done_) return;
  pass_.restart = pass_.pupil_changed = false;
  double misfit = 0;
  double power = kTiny;
  for (int j = 0; j < length(outcome_.frames); ++j) {
    if (outcome_.frames[j].use != FrameUse::solve) continue;
    const FrameSums& sums = pass_.sums[j];
    misfit += sums.misfit;
    power += sums.power + 2 * sums.cross + sums.misfit;
    ++outcome_.updates;
  }
  const double error = misfit / power;
  const auto& history = outcome_.history;
  // An empty image scores 1, so nothing near that is a solution. The first passes still see the first guess.
  const bool diverged = !std::isfinite(error) || (passes() >= 3 && error > 0.05 && error > 3 * *std::min_element(history.begin(), history.end()));
  if (diverged) {
    done_ = cautious();
    outcome_.status = done_ ? TileStatus::failed : TileStatus::retried;
    if (!done_) start();
    return;
  }
  control_step(error);
  if (done_) return;
  learn_levels();
  if (plan_.pupil != PupilLearning::none && !cautious()) learn_pupil();
}

void TileIteration::control_step(double error) {
  const double before = passes() >= 2 ? outcome_.history[passes() - 2] : HUGE_VAL;
  outcome_.history.push_back(static_cast<float>(error));
  const bool stalled = error > (1 - 2 * kStall) * before && pupil_change_ < KNOB(pstall, 0.01);
  const int cooling_passes = ceil_to_int(std::log(kLastStep) / std::log(kCooling));
  // A fixed number of passes is spent at the full step, but for those that cooling needs.
  const int last_hot = plan_.passes > 0 ? plan_.passes - std::min(cooling_passes, plan_.passes / 2) : kMaxHotPasses;
  cooling_ = cooling_ || passes() >= last_hot || (plan_.passes == 0 && stalled && passes() >= kMinHotPasses);
  if (cooling_ && plan_.recipe.step_control) step_ *= kCooling;
  done_ = plan_.passes > 0 ? passes() >= plan_.passes : cooling_ && (step_ < kLastStep * kCooling || !plan_.recipe.step_control);
}

void TileIteration::learn_levels() {
  double drift = 0;
  double anchors = kTiny;
  for (int j = 0; j < length(outcome_.frames); ++j) {
    FramePrior& frame = outcome_.frames[j];
    const FramePrior& prior = problem_->frames[j];
    const FrameSums& sums = pass_.sums[j];
    if (frame.use == FrameUse::skip || sums.power <= 0 || passes() < 2) continue;
    const double background = pass_.frames[j].background;
    if (plan_.recipe.led_gains) {
      // The share of the model that is signal: only that says anything about the LED's brightness.
      const double signal = std::clamp(1 - background * std::sqrt(sums.stiffness / sums.power), 0.0, 1.0);
      const double excess = std::log(std::max(1e-6, 1.0 + (2 * sums.cross + KNOB(gmis, 1) * sums.misfit) / sums.power)) / 2;
      const double leash = frame.lighting != Lighting::darkfield ? KNOB(bleash, 0) : plan_.free_gains ? KNOB(fleash, 0.01) : KNOB(leash, 0.05);
      const double change = -KNOB(gstep, 0.7) * signal * excess - leash * std::log(frame.gain / prior.gain);
      frame.gain *= static_cast<float>(std::exp(std::clamp(change, -0.5, 0.5)));
      drift += frame.anchor * std::log(frame.gain / prior.gain);
      anchors += frame.anchor;
    }
    if (plan_.recipe.stray_light && frame.lighting != Lighting::brightfield && passes() >= KNOB(bstart, 2)) {
      const double change = KNOB(bstep, 2) * sums.pull / sums.stiffness / square(frame.gain);
      frame.stray = std::max(frame.stray + static_cast<float>(change), -frame.pedestal / 2);
    }
  }
  // Gains and object can trade brightness, which would show as a tile grid.
  for (FramePrior& frame : outcome_.frames) frame.gain *= static_cast<float>(std::exp(-drift / anchors));
}

void TileIteration::learn_pupil() {
  outcome_.evidence = model_->evidence(pass_);
  if (passes() < 2 || cooling_) return;
  if (plan_.recipe.pupil_zernike) {
    pupil_velocity_ = KNOB(pmom, 0.6) * pupil_velocity_ + KNOB(pstep, 1.5) * model_->low_order_step(pass_);
    outcome_.aberration.zernike += pupil_velocity_;
    pupil_change_ = pupil_velocity_.norm();
  }
  if (plan_.pupil == PupilLearning::pixels && plan_.recipe.pupil_pixels && passes() >= KNOB(dstart, 6)) {
    model_->refine_detail(pass_, outcome_.aberration.detail);
  }
  pass_.pupil = model_->sample(outcome_.aberration);
  pass_.pupil_changed = true;
}

TileOutcome TileIteration::outcome() const {
  TileOutcome outcome = outcome_;
  outcome.sums = pass_.sums;
  outcome.pupil = pass_.pupil.value;
  return outcome;
}

}  // namespace arcfpm
