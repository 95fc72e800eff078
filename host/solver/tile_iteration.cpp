#include "solver/tile_iteration.hpp"

#include <utility>

#include "solver/extended_source.hpp"
#include "solver/formulas.hpp"
#include "solver/glints.hpp"
#include "solver/layer_focus.hpp"
#include "support/numbers.hpp"

namespace arcfpm {
namespace {

/// In radians RMS: a pupil that a pass moves by less is still.
constexpr double kStillPupil = 0.01;
/// Noise alone would call for a weight of 1 / misfit. But faint frames fit well by taking up their own noise.
constexpr double kWeightPower = 0.4;
/// No weight lengthens a step beyond this.
constexpr double kLongestStep = 1.2;
/// A misfit that ends above this share of the frames' power is no solution, however steadily it got there.
constexpr double kHopeless = 0.5;
/// So few passes may end anywhere.
constexpr int kTellingPasses = 3;
/// In frames of clear glass. An opaque tile's frames hold noise alone, and count as if they had this power.
constexpr double kOpaquePower = 0.02;

/// The share of its measured error that a gain makes up in a pass, and how much of its distance from the
/// prior it gives back. Darkfield gains need that decay, as they can trade against the object's fine detail.
constexpr double kGainStep = 0.7;
constexpr double kGainDecay = 0.01;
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
constexpr int kArcPasses = 4;
/// A bright glint hides faint ones.
constexpr int kMostScreenings = 2;

}  // namespace

TileIteration::TileIteration(const TileProblem& problem, const SolvePlan& plan, const TileShape& shape,
                             const PupilModel& model)
    : problem_(&problem), plan_(plan), shape_(&shape), model_(&model) {
  start();
}

void TileIteration::start() {
  outcome_.history.clear();
  step_factors_.clear();
  passes_ = 0;
  const std::vector<FramePrior> before = std::exchange(outcome_.frames, problem_->frames);
  for (int j = 0; j < length(before); ++j) outcome_.frames[j].ignored = before[j].ignored;
  outcome_.modes = problem_->modes;
  outcome_.aberration = problem_->aberration;
  pass_.restart = pass_.pupil_changed = true;
  pass_.pupil = model_->sample(outcome_.aberration);
  pass_.layers_changed = false;
  pass_.layer_shares.assign(shape_->size.layers, 1 / static_cast<float>(shape_->size.layers));
  pupil_velocity_.setZero();
  pupil_request_.setZero();
  pupil_trust_ = 1;
  schedule_.emplace(plan_, TileTraits{!problem_->input.start.empty(), problem_->multiplexed, cautious(),
                                      problem_->redundancy, shape_->size.layers});
  now_ = schedule_->pass();
}

TilePass& TileIteration::next_pass(bool waits) {
  pass_.active = !done() && !waits;
  if (!pass_.active) return pass_;
  const bool inner = now_.stage == PassStage::inner;
  pass_.momentum = now_.momentum;
  // Between its turns, momentum would carry a frame's part of the spectrum far past the mark.
  pass_.momentum_reach = now_.turns > 1 ? square(shape_->size.pupil_radius) : kEverywhere;
  pass_.inwards = now_.inwards;
  pass_.remembers = now_.remembers;
  pass_.measures_change = now_.measures_change;
  pass_.differentiate = follows_arcs() || (!inner && passes() + 1 >= plan_.differentiated[0] &&
                                           passes() < plan_.differentiated[1]);
  pass_.maps = now_.is_last;
  pass_.pools = learns_pupil();
  pass_.frames.clear();
  for (const FramePrior& frame : outcome_.frames) {
    float step = frame.lighting == Lighting::darkfield ? now_.darkfield_step : now_.step;
    if (frame.use == FrameUse::measure) step = 0;
    if (frame.use == FrameUse::skip || !has_turn(frame, passes(), now_.turns) ||
        (inner && (!frame.inner || step == 0)))
      step = -1;
    pass_.frames.push_back({frame.gain, background_of(frame), frame.notch, step, frame.ceiling, frame.move_x,
                            frame.move_y, frame.ignored});
  }
  // An arc's misfit is large because it has most to tell, and a pattern has no one place in the spectrum.
  if (plan_.recipe.frame_weights && now_.stage == PassStage::cooling && passes() >= 2 &&
      !problem_->models_arcs && !problem_->multiplexed)
    weigh_steps();
  pass_.modes = outcome_.modes;
  for (Mode& mode : pass_.modes) {
    if (plan_.recipe.fractional_shifts) break;
    mode.shift_x = std::round(mode.shift_x);
    mode.shift_y = std::round(mode.shift_y);
  }
  pass_.layers_reach =
      shape_->size.layers > 1 && (now_.dims_blurred || now_.is_last || shares_out_start()) ? reach() : 0;
  return pass_;
}

int TileIteration::reach() const {
  const TileSizes& size = shape_->size;
  float shift = 0;
  for (const int j : visits_of(pass_)) {
    const Mode& mode = pass_.modes[volume(j, size.modes)];
    shift = std::max({shift, std::abs(mode.shift_x), std::abs(mode.shift_y)});
  }
  const int all = std::min(size.spectrum / 2 - 1, ceil_to_int(shift) + size.window / 2);
  return now_.stage == PassStage::inner ? std::min(all, telling_reach(size)) : all;
}

bool TileIteration::shares_out_start() const {
  return shape_->size.layers > 1 && pass_.restart && !problem_->input.start.empty();
}

void TileIteration::sort_out_layers() {
  LayerFocus focus(*shape_, pass_.layers, pass_.layers.reach);
  // Only all frames can show that a layer is empty.
  pass_.layer_shares = focus.shares(now_.stage != PassStage::inner);
  focus.dim_blurred(pass_.layers);
  pass_.layers_changed = true;
}

/// A frame that the last hot pass fitted worse than those whose windows overlap its own takes shorter steps.
void TileIteration::weigh_steps() {
  const int count = length(pass_.frames);
  if (step_factors_.empty()) {
    Eigen::ArrayXf weights(count), x(count), y(count);
    for (int j = 0; j < count; ++j) {
      const double misfit =
          outcome_.frames[j].use == FrameUse::solve ? pass_.sums[j].misfit_at_best_gain() : 0;
      weights[j] = misfit > 0 ? static_cast<float>(std::pow(misfit, -kWeightPower)) : 0;
      x[j] = problem_->input.frames[j].shift_x / (2 * shape_->size.pupil_radius);
      y[j] = problem_->input.frames[j].shift_y / (2 * shape_->size.pupil_radius);
    }
    const Eigen::ArrayXf used = weights.sign();
    step_factors_.assign(count, 1);
    for (int j = 0; j < count; ++j) {
      if (weights[j] == 0) continue;
      const Eigen::ArrayXf overlaps = (1 - ((x - x[j]).square() + (y - y[j]).square()).sqrt()).max(0) * used;
      step_factors_[j] = weights[j] * overlaps.sum() / (overlaps * weights).sum();
    }
  }
  for (int j = 0; j < count; ++j)
    pass_.frames[j].step = std::min<float>(kLongestStep, pass_.frames[j].step * step_factors_[j]);
}

/// An empty image scores 1, so nothing near that is a solution. The first passes still see the first guess.
bool TileIteration::has_diverged(double error) const {
  if (!std::isfinite(error)) return true;
  if (passes() < kTellingPasses) return false;
  return (error > 0.05 &&
          error > 3 * *std::min_element(outcome_.history.end() - passes_, outcome_.history.end())) ||
         (error > kHopeless && schedule_->pass().stage == PassStage::done);
}

void TileIteration::absorb() {
  if (!pass_.active) return;
  pass_.layers_changed = shares_out_start();
  if (pass_.layers_changed) share_out_start(*shape_, problem_->input.start, pass_.layers);
  pass_.restart = pass_.pupil_changed = false;
  double misfit = 0;
  double power = kTiny;
  for (int j = 0; j < length(outcome_.frames); ++j) {
    if (pass_.frames[j].step <= 0) continue;
    // A frame whose turn it is stands for the others, so that all passes can be compared.
    const double count = outcome_.frames[j].inner ? 1 : now_.turns;
    misfit += count * pass_.sums[j].misfit;
    power += count * pass_.sums[j].data_power();
    ++outcome_.updates;
  }
  const double error = misfit / std::max(power, kOpaquePower * square(shape_->size.grid));
  if (follows_arcs() && !pass_.gradients.empty() && std::isfinite(error)) {
    std::vector<int> arcs;
    for (int j = 0; j < length(outcome_.frames); ++j) {
      if (outcome_.frames[j].lighting == Lighting::boundary && pass_.frames[j].step > 0) arcs.push_back(j);
    }
    follow_arcs(shape_->size, pass_, arcs, problem_->modes, outcome_.modes);
  }
  // One that is yet to be learned may move too.
  const bool pupil_moves = learns_pupil() && std::isfinite(error)
                               ? learn_pupil(error) > kStillPupil
                               : now_.stage == PassStage::inner && plan_.pupil != PupilLearning::none;
  schedule_->advance(std::sqrt(pass_.change), error, pupil_moves);
  if (!pass_.cells.empty() && screen_glints()) return start();
  if (has_diverged(error)) {
    outcome_.status = cautious() ? TileStatus::failed : TileStatus::retried;
    if (!done()) start();
    return;
  }
  if (now_.dims_blurred) sort_out_layers();
  outcome_.history.push_back(static_cast<float>(error));
  passes_ += now_.stage == PassStage::inner ? 0 : 1;
  const bool sees_levels = problem_->models_arcs ? schedule_->passes_made() >= 2 : passes() >= 2;
  now_ = schedule_->pass();
  if (sees_levels && !done()) learn_levels();
}

/// What the tile has drawn for a glint would stay where no other frame contradicts it, so it starts again.
bool TileIteration::screen_glints() {
  if (!plan_.recipe.dust || screenings_ == kMostScreenings || problem_->multiplexed || problem_->models_arcs)
    return false;
  const std::vector<CellSet> glints = find_glints(pass_, outcome_.frames, shape_->size);
  if (std::ranges::count(glints, 0) == length(glints)) return false;
  for (int j = 0; j < length(glints); ++j) outcome_.frames[j].ignored |= glints[j];
  ++screenings_;
  return true;
}

bool TileIteration::follows_arcs() const {
  return problem_->models_arcs && schedule_->passes_made() < kArcPasses;
}

/// In the first passes, what is wrong with the first guess would pass for an aberration.
bool TileIteration::learns_pupil() const {
  if (plan_.pupil == PupilLearning::none || cautious()) return false;
  if (now_.stage == PassStage::inner) return schedule_->passes_made() >= 2;
  // A tile's focus is settled by then.
  const bool has_more_to_learn = plan_.pupil != PupilLearning::focus || schedule_->passes_made() == passes();
  return now_.stage == PassStage::hot && passes() > 0 && has_more_to_learn;
}

void TileIteration::learn_levels() {
  double drift = 0;
  double anchors = kTiny;
  for (int j = 0; j < length(outcome_.frames); ++j) {
    FramePrior& frame = outcome_.frames[j];
    const FramePrior& prior = problem_->frames[j];
    const FrameSums& sums = pass_.sums[j];
    if (frame.use == FrameUse::skip || sums.power <= 0) continue;
    if (plan_.recipe.led_gains && (frame.lighting != Lighting::darkfield || schedule_->settles_darkfield())) {
      const double signal = signal_share(frame, sums);
      const double log_ratio = std::log(std::max(1e-6, double{sums.data_power()} / sums.power)) / 2;
      const double decay = frame.lighting != Lighting::darkfield ? 0
                           : problem_->multiplexed               ? kSummedGainDecay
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

double TileIteration::learn_pupil(double error) {
  outcome_.pupil_information = model_->information(pass_);
  if (plan_.recipe.pupil_zernike) {
    ZernikeVector request = model_->low_order_step(pass_, outcome_.aberration - problem_->aberration, error,
                                                   plan_.pupil == PupilLearning::focus);
    // Layers have a focus for everything already.
    if (shape_->size.layers > 1) request[kDefocusTerm] = 0;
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
  }
  pass_.pupil = model_->sample(outcome_.aberration);
  pass_.pupil_changed = true;
  return pupil_velocity_.norm();
}

TileOutcome TileIteration::outcome() const {
  TileOutcome outcome = outcome_;
  outcome.sums = pass_.sums;
  outcome.cells = pass_.cells;
  outcome.layers = pass_.layers;
  outcome.pupil = pass_.pupil.value;
  return outcome;
}

}  // namespace arcfpm
