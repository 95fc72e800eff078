#include "refine/refinement.hpp"

#include "fit/edge_fit.hpp"
#include "fit/pattern_arcs.hpp"
#include "fit/uncertainty.hpp"
#include "model/thresholds.hpp"
#include "refine/drift.hpp"
#include "refine/levels.hpp"

namespace arcfpm {
namespace {

constexpr int kMostRounds = 4;
constexpr int kRoundPasses = 12;
/// Over the inner frames, so that the pupil is not first learned from a rough guess.
constexpr int kUnlearnedPasses = 2;
/// The passes before it still see the first guess.
constexpr int kFirstSteeredPass = 3;
/// A step is this many times what the frames ask for, and its momentum makes up the rest of kHiddenFactor.
constexpr double kStride = 2;
constexpr double kStepMomentum = 0.4;
/// In pixels of a probe's spectrum. Which pixels are ignored depends on the pose, so after a longer move the
/// probes are loaded again.
constexpr double kStaleMasks = 0.5;

/// Both steps are in units of what is too little to matter.
Ending ending_of(double step, double first) {
  if (step < 1) return Ending::at_rest;
  if (step < kShrunkStep * first) return Ending::slowing;
  return step > first ? Ending::diverged : Ending::moving;
}

class Refinement {
 public:
  /// Without a prior the geometry is held.
  Refinement(const Scene& scene, Instrument start, std::optional<BoardPrior> prior)
      : instrument(std::move(start)),
        scene_(scene),
        rigid_(instrument.light.microscope()),
        prior_(std::move(prior)),
        state_{.pose = instrument.light.pose(), .own = std::vector<Vec3>(rigid_.led_count(), Vec3::Zero())},
        fitted_(state_) {
    factory_.emplace(scene.stack, scene.survey, instrument, scene.recipe, scene.area, scene.skipped,
                     scene.layering);
    sites = focused_sites(scene, *factory_);
    field = factory_->first_guess();
    for (int round = 0; round < kMostRounds && !next_round(); ++round) {
    }
    // The focus belongs to the field, and the gains of single frames to their LEDs.
    instrument.pupil.coefficients(0, kDefocusTerm) = 0;
    for (int led = 0; !rigid_.is_multiplexed() && led < rigid_.led_count(); ++led)
      instrument.brightness[led] = 1 / square(field.gains[led]);
  }

  Instrument instrument;
  Field field;
  std::vector<ProbeSite> sites;
  /// If the geometry was free, and the probes said anything of it.
  std::optional<BoardEstimate> board;
  double scatter_mm = 0;
  Ending ending = Ending::moving;

 private:
  void prepare_probes() {
    if (probes_ && distance(instrument.light, factory_->light) * probes_->pixels_per_na() > kStaleMasks) {
      probes_.reset();
      factory_.emplace(scene_.stack, scene_.survey, instrument, scene_.recipe, scene_.area, scene_.skipped,
                       scene_.layering);
    }
    if (!probes_) {
      // Each LED is seen by three probes or more.
      probes_.emplace(*factory_, sites, field, scene_.solvers, [&](TileProblem& problem, int i) {
        thin_out_frames(problem, std::max(1, length(sites) / 3), i);
      });
    }
    for (int i = 0; i < probes_->count(); ++i) {
      TileProblem& problem = probes_->problem(i);
      problem.aberration = sites[i].aberration;
      aim(i, problem.modes);
      for (FramePrior& frame : problem.frames) {
        frame.gain = field.gains[frame.number];
        if (frame.lighting == Lighting::darkfield) frame.stray = field.stray[frame.number];
        displace(frame, field.drift * frame_time(frame.number, rigid_.frame_count()), sites[i].area.width);
      }
    }
  }

  void aim(int probe, std::vector<Mode>& modes) const {
    const std::vector<int>& leds = probes_->problem(probe).mode_leds;
    for (int m = 0; m < length(modes); ++m) {
      if (leds[m] >= 0) probes_->aim(modes[m], instrument.light.incidence(leds[m], probes_->point(probe)));
    }
  }

  void move_board(BoardPrior& prior, bool is_last) {
    DirectionModel model(rigid_, probes_->directions(kStride));
    model.fit_scatter(state_, kLeastDirectionScatter / probes_->pixels_per_na());
    const BoardFit fit = model.board_fit();
    scatter_mm = fit.placement_scatter(state_, prior);
    prior.allow_scatter(scatter_mm, rigid_);
    const BoardState before = fitted_;
    fit.improve(state_, prior, 1);
    fitted_ = state_;
    if (is_last) {
      board = fit.estimate(state_, prior);
    } else {
      for (const auto& [name, value] : kPoseParameters)
        state_.pose.*value += kStepMomentum * (fitted_.pose.*value - before.pose.*value);
      for (int led = 0; led < rigid_.led_count(); ++led)
        state_.own[led] += kStepMomentum * (fitted_.own[led] - before.own[led]);
    }
    Microscope moved = rigid_;
    moved.offsets.clear();
    for (const Led& led : fit.place(state_))
      moved.offsets.emplace_back(led.xy - rigid_.led(state_.pose, length(moved.offsets)).xy);
    instrument.light = {moved, state_.pose};
    for (int i = 0; i < probes_->count(); ++i) aim(i, probes_->tile(i).modes());
  }

  /// Returns whether all has settled.
  bool next_round() {
    prepare_probes();
    const Instrument before = instrument;
    const bool is_first = !first_step_;
    std::optional<DriftModel> drift;
    if (factory_->recipe.drift && !at_rest_) drift.emplace(*probes_, instrument.light);
    const bool moves_board = prior_ && !at_rest_;
    Vec2 further = Vec2::Zero();
    Vec2 speed = Vec2::Zero();
    const int slowness = effort(probes_->problem(0));
    const int passes = kRoundPasses * slowness;
    const SolvePlan plan{.recipe = factory_->recipe,
                         .passes = passes,
                         .pupil = PupilLearning::low_orders,
                         .differentiated = {kFirstSteeredPass, moves_board || drift ? passes : 0},
                         .cooling = 1,
                         .inner_passes = kUnlearnedPasses};
    const std::vector<TileOutcome> outcomes = probes_->solve(plan, [&](int made) {
      if (made < kFirstSteeredPass * slowness || made > passes) return;
      if (moves_board && made % slowness == 0) move_board(*prior_, made == passes);
      if (drift)
        drift->apply(field.drift, further += speed = kStepMomentum * speed + kStride * drift->step());
    });
    std::vector<PupilSample> samples = pupil_samples(*probes_, outcomes);
    if (samples.empty()) return true;
    std::vector<float> gain_changes = field.gains;
    pool_levels(outcomes, instrument.light, field, {.carries = true});
    for (int i = 0; i < length(gain_changes); ++i)
      gain_changes[i] = std::abs(std::log(gain_changes[i] / field.gains[i]));
    ZernikeVector owed = ZernikeVector::Zero();
    if (drift) {
      const bool drifts = (field.drift + further).norm() > drift->harmless();
      // A pupil that is still wrong leaves the images astigmatic too.
      if (drifts || !is_first) further = drift->with_hidden_part(further, drifts);
      if ((field.drift + further).norm() < drift->harmless()) further = -field.drift;
      field.drift += further;
      owed = drift->owed_to_pupil(further);
    }
    instrument.pupil = PupilField::fitted(samples, rigid_.point(0, 0).norm());
    instrument.pupil.add(owed);
    std::vector<double> changes;
    for (int i = 0; i < probes_->count(); ++i) {
      ZernikeVector pupil = instrument.pupil.at(probes_->point(i));
      if (outcomes[i].status == TileStatus::converged)
        pupil[kDefocusTerm] = (outcomes[i].aberration + owed)[kDefocusTerm];
      changes.push_back((pupil - std::exchange(sites[i].aberration, pupil)).norm());
    }
    const double moved = distance(instrument.light, before.light) * probes_->pixels_per_na();
    const double step = std::max(moved / kSettledShift, drift ? 2 * further.norm() / drift->harmless() : 0);
    first_step_ = first_step_.value_or(step);
    ending = ending_of(step, *first_step_);
    at_rest_ = !is_first && ending == Ending::at_rest;
    // The pupil's steps shrink as they did, but by no more than half.
    const double pupil_step = median(changes);
    const double next_pupil_step = pupil_step * std::clamp(pupil_step / pupil_step_, 0.5, 1.0);
    pupil_step_ = std::max(pupil_step, 1e-9);
    return at_rest_ && next_pupil_step < kSettledPupil && median(gain_changes) < kSettledGain;
  }

  const Scene& scene_;
  Microscope rigid_;
  std::optional<BoardPrior> prior_;
  /// That of the probes, and the same without the momentum.
  BoardState state_, fitted_;
  std::optional<double> first_step_;
  double pupil_step_ = HUGE_VAL;
  /// Only the pupil and the gains still move.
  bool at_rest_ = false;
  std::optional<TileFactory> factory_;
  std::optional<Probes> probes_;
};

/// All that the arcs tell of an instrument whose geometry is held.
Instrument first_instrument(const Scene& scene, const PoseEstimate& estimate,
                            std::optional<double> source_blur = {}) {
  Instrument first{illumination_of(scene.stated, estimate)};
  if (first.light.is_dense_brightfield()) return first;
  if (first.light.is_multiplexed()) return with_pattern_arcs_in_place(scene.survey, first, {});
  first.source_blur =
      source_blur ? *source_blur : Arcs(scene.survey, first.light.microscope()).shapes(estimate.pose).blur;
  return first;
}

bool strays(double scatter_mm, const Illumination& light) {
  return scatter_mm > kHarmlessScatter * light.na() * light.pose().height_mm;
}

void keep_offsets(double scatter_mm, Refined& refined) {
  for (const Vec2& offset : refined.instrument.light.microscope().offsets)
    refined.estimate.led_offsets_mm.push_back({offset.x(), offset.y()});
  refined.estimate.quality[kLedScatterKey] = scatter_mm;
}

}  // namespace

Refined refine(const Scene& scene, const BoardEstimate& board) {
  const Refinement found(scene, first_instrument(scene, board, board.source_blur), BoardPrior::around(board));
  Refined refined{found.instrument, board, found.field.drift, found.sites, found.ending};
  const Illumination& light = found.instrument.light;
  const double scatter_mm = std::max(found.scatter_mm, board.scatter_mm);
  if (light.is_multiplexed()) {
    // Patterns show the shift, the height and the entrance pupil better than probes do.
    BoardPrior loose = BoardPrior::around(board);
    loose.sigma[kThetaX] = loose.sigma[kThetaY] = loose.sigma[kThetaZ] = 0;
    refined.instrument = with_pattern_arcs_in_place(scene.survey, found.instrument, loose);
  } else if (strays(scatter_mm, light)) {
    refined.instrument = with_arcs_in_place(scene.survey, found.instrument, scene.run);
  } else if (!board.source_blur) {
    refined.instrument.source_blur = Arcs(scene.survey, light.microscope()).shapes(light.pose()).blur;
  }
  PoseEstimate& estimate = refined.estimate;
  estimate.pose = refined.instrument.light.pose();
  for (const auto& [name, value] : kPoseParameters) {
    if (found.board)
      estimate.sigma.*value = std::min(board.sigma.*value, kHiddenFactor * found.board->sigma.*value);
  }
  if (strays(scatter_mm, light)) keep_offsets(scatter_mm, refined);
  keep_instrument(refined.instrument, estimate);
  return refined;
}

Refined refine_with_board_held(Scene scene, const BoardEstimate& board) {
  scene.recipe.drift = false;
  Refined refined = refine_optics(scene, board);
  if (!strays(board.scatter_mm, refined.instrument.light)) return refined;
  refined.instrument = with_arcs_in_place(scene.survey, refined.instrument, scene.run);
  keep_offsets(board.scatter_mm, refined);
  keep_instrument(refined.instrument, refined.estimate);
  return refined;
}

Refined refine_optics(const Scene& scene, const PoseEstimate& given) {
  Refined refined{first_instrument(scene, given), given};
  // The baseline learns its own pupil, and the linear solution none.
  if (!scene.recipe.sequential_pupil && !refined.instrument.light.is_dense_brightfield()) {
    refined = refine_pupil(scene, refined.instrument);
    refined.estimate = given;
  }
  keep_instrument(refined.instrument, refined.estimate);
  return refined;
}

Refined refine_pupil(const Scene& scene, const Instrument& instrument) {
  const Refinement found(scene, instrument, std::nullopt);
  if (found.ending <= Ending::slowing)
    return {found.instrument, PoseEstimate(), found.field.drift, found.sites};
  Scene still = scene;
  still.recipe.drift = false;
  const Refinement again(still, instrument, std::nullopt);
  return {again.instrument, PoseEstimate(), Vec2::Zero(), again.sites};
}

}  // namespace arcfpm
