#include "solver/tile_iteration.hpp"

#include "solver/extended_source.hpp"
#include "solver/formulas.hpp"
#include "support/numbers.hpp"

namespace arcfpm {
namespace {

constexpr float kMomentum = 0.65F;
/// Their steps are shortened for the windows that overlap within a frame, which leaves room for more.
constexpr float kMultiplexedMomentum = 0.8F;
/// Progress has stalled when two passes lower the misfit by less than this share, and a pass moves the pupil
/// by less than this many radians. The step then shrinks with each pass, which averages the frames' noise.
constexpr double kStall = 0.04;
constexpr double kStillPupil = 0.01;
constexpr double kCooling = 0.6;
/// Passes at the full step.
constexpr int kMinHotPasses = 8;
constexpr int kMaxHotPasses = 40;
/// A tile that starts from its block has the slow phase already, which is what takes the others so long.
constexpr int kMinStartedPasses = 4;
constexpr double kStartedStall = 0.1;

/// A misfit that ends above this share of the frames' power is no solution, however steadily it got there.
constexpr double kHopeless = 0.5;
/// In frames of clear glass. An opaque tile's frames hold noise alone, and count as if they had this power.
constexpr double kOpaquePower = 0.02;

/// The share of its measured error that a gain makes up in a pass, and how much of its distance from the
/// prior it gives back. Darkfield gains need that decay, as they can trade against the object's fine detail.
constexpr double kGainStep = 0.7;
constexpr double kGainDecay = 0.05;
constexpr double kFreeGainDecay = 0.01;
/// The LEDs of a multiplexed frame even out each other's brightness, and its gain trades all the more freely.
constexpr double kSummedGainDecay = 0.5;
/// The object takes up part of the noise, so a plain fit puts the background too low and lets that noise in.
/// In pedestals, this lifts it by half a standard deviation of the noise.
constexpr double kNoiseLift = 1;

/// The object follows the pupil and hides most of its error, so the pupil needs long steps and momentum.
constexpr double kPupilStep = 1.5;
constexpr double kPupilMomentum = 0.6;
constexpr double kOvershoot = 0.5;
constexpr double kCreep = 0.75;
constexpr double kLessTrust = 0.5;
constexpr double kMoreTrust = 1.4;
constexpr double kMostTrust = 8;

/// Arcs are followed in the first passes, before the slow phase has taken up their errors.
constexpr int kArcPasses = 6;

}  // namespace

TileIteration::TileIteration(const TileProblem& problem, const SolvePlan& plan, const PupilModel& model)
    : problem_(&problem), plan_(plan), model_(&model) {
  start();
}

void TileIteration::start() {
  outcome_.history.clear();
  outcome_.frames = problem_->frames;
  outcome_.modes = problem_->modes;
  outcome_.aberration = problem_->aberration;
  pass_.restart = pass_.pupil_changed = true;
  pass_.pupil = model_->sample(outcome_.aberration);
  pupil_velocity_.setZero();
  pupil_request_.setZero();
  pupil_trust_ = 1;
  step_ = cautious() ? 0.5 : 1;
  cooled_ = 0;
}

TilePass& TileIteration::next_pass() {
  pass_.active = !done_;
  const bool accelerate = plan_.recipe.momentum && !cautious() && passes() >= 2;
  pass_.momentum = !accelerate ? 0 : problem_->multiplexed ? kMultiplexedMomentum : kMomentum;
  pass_.differentiate =
      follows_arcs() || (passes() + 1 >= plan_.differentiated[0] && passes() < plan_.differentiated[1]);
  pass_.frames.clear();
  for (const FramePrior& frame : outcome_.frames) {
    const float step = frame.use == FrameUse::solve ? static_cast<float>(step_) : 0;
    pass_.frames.push_back({frame.gain, (frame.pedestal + frame.stray) * square(frame.gain), frame.notch,
                            frame.use == FrameUse::skip ? -1 : step, frame.ceiling, frame.move_x,
                            frame.move_y});
  }
  pass_.modes = outcome_.modes;
  for (Mode& mode : pass_.modes) {
    if (plan_.recipe.fractional_shifts) break;
    mode.shift_x = std::round(mode.shift_x);
    mode.shift_y = std::round(mode.shift_y);
  }
  return pass_;
}

void TileIteration::absorb() {
  if (done_) return;
  pass_.restart = pass_.pupil_changed = false;
  double misfit = 0;
  double power = kTiny;
  for (int j = 0; j < length(outcome_.frames); ++j) {
    if (pass_.frames[j].step <= 0) continue;
    const FrameSums& sums = pass_.sums[j];
    misfit += sums.misfit;
    power += sums.data_power();
    ++outcome_.updates;
  }
  const double error = misfit / std::max(power, kOpaquePower * square(model_->size().grid));
  // An empty image scores 1, so nothing near that is a solution. The first passes still see the first guess.
  const bool diverged = !std::isfinite(error) ||
                        (passes() >= 3 && error > 0.05 && error > 3 * std::ranges::min(outcome_.history));
  if (diverged) {
    done_ = cautious();
    outcome_.status = done_ ? TileStatus::failed : TileStatus::retried;
    if (!done_) start();
    return;
  }
  if (follows_arcs() && !pass_.gradients.empty()) {
    std::vector<int> arcs;
    for (int j = 0; j < length(outcome_.frames); ++j) {
      if (outcome_.frames[j].lighting == Lighting::boundary && pass_.frames[j].step > 0) arcs.push_back(j);
    }
    follow_arcs(model_->size(), pass_, arcs, problem_->modes, outcome_.modes);
  }
  control_step(error);
  if (done_ && error > kHopeless && passes() >= kMinHotPasses) outcome_.status = TileStatus::failed;
  if (done_) return;
  learn_levels();
  if (plan_.pupil != PupilLearning::none && !cautious()) learn_pupil();
}

bool TileIteration::follows_arcs() const { return problem_->models_arcs && passes() < kArcPasses; }

void TileIteration::control_step(double error) {
  const double before = passes() >= 2 ? outcome_.history[passes() - 2] : HUGE_VAL;
  outcome_.history.push_back(static_cast<float>(error));
  const bool started = !problem_->input.start.empty() && !problem_->multiplexed;
  const bool stalled =
      error > (1 - (started ? kStartedStall : kStall) / square(effort(*problem_))) * before &&
      pupil_change_ < kStillPupil;
  // A fixed number of passes is spent at the full step, but for those that cooling needs.
  const int last_hot = plan_.passes > 0 ? plan_.passes - std::min(plan_.cooling, plan_.passes / 2)
                                        : kMaxHotPasses * effort(*problem_);
  if (cooled_ > 0 || passes() >= last_hot ||
      (plan_.passes == 0 && stalled &&
       passes() >= (started ? kMinStartedPasses : kMinHotPasses) * effort(*problem_)))
    ++cooled_;
  if (cooled_ > 0 && plan_.recipe.step_control) step_ *= kCooling;
  done_ = plan_.passes > 0 ? passes() >= plan_.passes : cooled_ > kCoolingPasses;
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
      const double signal = std::clamp(1 - background * std::sqrt(sums.inverse_power / sums.power), 0.0, 1.0);
      const double log_ratio = std::log(std::max(1e-6, double{sums.data_power()} / sums.power)) / 2;
      const double decay = frame.lighting != Lighting::darkfield ? 0
                           : problem_->multiplexed               ? kSummedGainDecay
                           : plan_.free_gains                    ? kFreeGainDecay
                                                                 : kGainDecay;
      const double change = -kGainStep * signal * log_ratio - decay * std::log(frame.gain / prior.gain);
      frame.gain *= static_cast<float>(std::exp(std::clamp(change, -0.5, 0.5)));
      drift += frame.anchor * std::log(frame.gain / prior.gain);
      anchors += frame.anchor;
    }
    // A background would take up what an arc that is modelled has to tell.
    const bool dark = problem_->models_arcs ? frame.lighting == Lighting::darkfield
                                            : frame.lighting != Lighting::brightfield;
    if (plan_.recipe.stray_light && dark) {
      const double change =
          2 * sums.excess / sums.inverse_power / square(frame.gain) + kNoiseLift * frame.pedestal;
      frame.stray = std::max(frame.stray + static_cast<float>(change), -frame.pedestal / 2);
    }
  }
  // Gains and object can trade brightness, which would show as a tile grid.
  for (FramePrior& frame : outcome_.frames) frame.gain *= static_cast<float>(std::exp(-drift / anchors));
}

void TileIteration::learn_pupil() {
  outcome_.pupil_information = model_->information(pass_);
  if (passes() < 2 || cooled_ > 0) return;
  if (plan_.recipe.pupil_zernike) {
    const ZernikeVector request =
        model_->low_order_step(pass_, outcome_.aberration - problem_->aberration, outcome_.history.back(),
                               plan_.pupil == PupilLearning::focus);
    // A request that takes back much of the one before shows that the step overshot, and one that
    // nearly repeats it that the object hides most of the error, as a smooth one does.
    if (request.dot(pupil_request_) < -kOvershoot * pupil_request_.squaredNorm()) {
      pupil_trust_ *= kLessTrust;
      pupil_velocity_.setZero();
    } else if (request.dot(pupil_request_) > kCreep * pupil_request_.squaredNorm()) {
      pupil_trust_ = std::min(kMostTrust, pupil_trust_ * kMoreTrust);
    }
    pupil_request_ = request;
    pupil_velocity_ = kPupilMomentum * pupil_velocity_ + kPupilStep * pupil_trust_ * request;
    outcome_.aberration += pupil_velocity_;
    pupil_change_ = pupil_velocity_.norm();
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
