#include "refine/trial.hpp"

#include <fmt/format.h>

#include "frames/arcs.hpp"
#include "model/thresholds.hpp"
#include "refine/depth_survey.hpp"
#include "refine/drift.hpp"
#include "refine/levels.hpp"
#include "refine/odd_frames.hpp"
#include "refine/parallax.hpp"
#include "refine/prediction.hpp"

namespace arcfpm {
namespace {

constexpr int kTrialPasses = 5;
/// As many as a tile makes: the lead has had one more to learn the pupil in.
constexpr int kFollowingPasses = 4;
constexpr int kTrialInnerPasses = 6;
constexpr int kLeastWholeProbes = 4;
/// After a slide's lead, small fields take fewer, so that they cover no more than this share.
constexpr double kMostWholeShare = 0.1;
/// Of a field, beyond its whole probes. More would cost like the tiles, which find their own focus anyway.
constexpr double kMostProbedShare = 0.25;

/// As in Trial.
std::pair<Pose, double> asked_pose(const Probes& probes, const Illumination& light) {
  BoardPrior prior = BoardPrior::around_nominal(light.microscope());
  prior.centre = light.pose();
  prior.sigma[kCurvature] = kCurvaturePrior;
  const std::vector<Direction> directions = probes.directions(kHiddenFactor);
  DirectionModel model(light.microscope(), directions);
  BoardState state{light.pose()};
  model.fit_scatter(state, kLeastDirectionScatter / probes.pixels_per_na());
  model.board_fit().improve(state, prior, 2);
  const Illumination asked(light.microscope(), state.pose);
  // Less weight than that of a few clear frames says nothing.
  Vec2 sum(0, 2);
  for (const auto& [led, point, incidence, weight] : directions) {
    const Vec2 move = asked.incidence(led, point) - light.incidence(led, point);
    sum += Vec2(move.dot(weight * move), weight.trace() / 2);
  }
  return {state.pose, std::sqrt(sum[0] / sum[1]) / light.na()};
}

}  // namespace

Trial::Trial(const Scene& scene, const Instrument& instrument, const Vec2& drift,
             std::vector<ProbeSite> focused)
    : pose(instrument.light.pose()) {
  const TileFactory factory = scene.factory(instrument);
  const Recipe& recipe = factory.recipe;
  sites = focused.empty() ? focused_sites(scene, factory) : std::move(focused);
  field = factory.first_guess();
  field.drift = drift;
  if (const auto needed_mm = needed_depth_mm(sites, factory.layering)) {
    quality.doubts.emplace_back(
        fmt::format("the specimen is deeper than its layers, so some of it is out of focus; give --depth-um "
                    "{:.0f} or more",
                    1e3 * *needed_mm));
  }
  // The inner frames give the focus, which few places would not show to be uneven. All else is left to the
  // better half of the probes.
  std::ranges::stable_sort(sites, {},
                           [&](const ProbeSite& site) { return -scene.survey.texture(site.area); });
  const auto covering = [&](double share) {
    return floor_to_int(share * scene.area.area() / sites[0].area.area());
  };
  const int most_whole = std::max(std::min(kLeastWholeProbes, length(sites)), length(sites) / 2);
  sites.resize(std::clamp(covering(kMostProbedShare), most_whole, length(sites)));
  const int whole = scene.follows_a_lead ? std::clamp(covering(kMostWholeShare), 1, most_whole) : most_whole;
  Probes probes(factory, sites, field, scene.solvers, [&](TileProblem& problem, int i) {
    if (i < whole) {
      thin_out_frames(problem, std::max(1, whole / 2), i);
      return hold_out_frames(problem, sites[i].area.width, i);
    }
    for (FramePrior& frame : problem.frames) {
      if (!frame.inner || frame.use == FrameUse::measure) frame.use = FrameUse::skip;
    }
  });
  const int passes = (scene.follows_a_lead ? kFollowingPasses : kTrialPasses) * effort(probes.problem(0));
  // That is the pass inwards, which sets each frame against those further out as well.
  const int asked = std::max(2, passes - 3);
  const SolvePlan plan{.recipe = recipe,
                       .passes = passes,
                       .pupil = PupilLearning::low_orders,
                       .differentiated = {asked, asked},
                       .cooling = 2,
                       .inner_passes = kTrialInnerPasses};
  const std::vector<TileOutcome> outcomes = probes.solve(plan, [&](int made) {
    if (made != asked || recipe.sequential_pupil) return;
    std::tie(pose, move) = asked_pose(probes, factory.light);
    if (!recipe.drift) return;
    const DriftModel model(probes, factory.light);
    drifts = kHiddenFactor * model.step().norm() > model.harmless();
  });
  quality.prediction_error = unpredicted_share(probes, outcomes);
  if (!factory.patterns) quality.parallax = parallax_of(probes, outcomes);
  oddness = oddness_of_frames(factory, probes, outcomes);
  // Fewer probes leave more to the instrument's gains, which are those of single LEDs.
  pool_levels(outcomes, factory.light, field,
              {.share = factory.patterns ? 1 : static_cast<double>(whole) / most_whole});

  residuals.setConstant(probes.count(), factory.light.frame_count(), NAN);
  std::vector<float> misfits;
  for (int i = 0; i < probes.count(); ++i) {
    const TileOutcome& outcome = outcomes[i];
    const bool converged = outcome.status == TileStatus::converged;
    if (converged) {
      if (i < whole) misfits.push_back(outcome.history.back());
      sites[i].aberration = outcome.aberration;
    }
    for (int j = 0; j < length(outcome.frames); ++j) {
      const FramePrior& frame = outcome.frames[j];
      const FrameSums& sums = outcome.sums[j];
      if (frame.use == FrameUse::skip || frame.lighting == Lighting::boundary || sums.power == 0) continue;
      residuals(i, frame.number) =
          std::sqrt(converged ? sums.misfit : sums.data_power()) / frame.gain / probes.shape().size.grid;
    }
  }
  quality.probe_misfit = median(misfits);
  constexpr double kSoundFactor = 1.5;
  for (int i = whole - 1; i >= 0; --i) {
    if (outcomes[i].status == TileStatus::converged &&
        std::ranges::none_of(outcomes[i].frames, &FramePrior::ignored) &&
        outcomes[i].history.back() <= kSoundFactor * quality.probe_misfit)
      typical_site = i;
  }
  if (misfits.empty()) {
    quality.doubts.emplace_back(
        fmt::format("all {} probe tiles diverged, so the image may be blurred; check the pose, the LEDs' "
                    "order and the focus",
                    whole));
  }

  std::vector<PupilSample> samples = pupil_samples(probes, outcomes, factory.instrument.pupil);
  // The instrument's own defocus may hold the relief of the field that it was learned on.
  Vec3 foci(1e-30, 0, 0);
  for (PupilSample& sample : samples) {
    const double focus = (sample.aberration + factory.instrument.pupil.at(sample.point))[kDefocusTerm];
    foci += sample.weight * Vec3(1, focus, square(focus));
    aberration += sample.weight * sample.aberration;
    sample.aberration = sample.aberration[kDefocusTerm] * ZernikeVector::Unit(kDefocusTerm);
  }
  unevenness = std::sqrt(std::max(0.0, foci[2] / foci[0] - square(foci[1] / foci[0])));
  aberration /= foci[0];
  aberration[kDefocusTerm] = 0;
  // A drift along the scan's slow axis leaves no misfit. It passes for astigmatism, of the pupil and of the
  // image.
  if (recipe.drift && !drifts && aberration.segment<2>(kDefocusTerm + 1).norm() > kSuspectAberration / 2) {
    const DriftModel model(probes, factory.light);
    drifts = model.with_hidden_part(Vec2::Zero(), false).norm() > model.harmless();
  }
  field.focus = PupilField::fitted(samples, scene.stated.point(0, 0).norm());
}

Score quick_score(const Scene& scene, const PoseEstimate& estimate) {
  const Pose& pose = estimate.pose;
  // Without the offsets, which could put the arcs of any board in place.
  const Microscope rigid =
      illumination_of(scene.stated, {.objective_na = estimate.objective_na}).microscope();
  const double deviance = (square(pose.theta_x_deg) + square(pose.theta_y_deg)) / square(2 * kTiltPriorDeg) +
                          square((pose.height_mm / rigid.height_mm - 1) / kHeightPrior);
  return {.lighting = std::log(Arcs(scene.survey, rigid).lighting_misfit(pose) + kLightingFloor),
          .prior = deviance / kIndependentMisfits};
}

std::vector<double> probe_scores(const std::vector<Trial>& trials) {
  // Far out of focus the probes are larger and fewer.
  const auto count = [](const Trial& trial) { return trial.residuals.rows(); };
  const auto common = count(std::ranges::min(trials, {}, count));
  Eigen::ArrayXXd all = trials[0].residuals.topRows(common);
  for (const Trial& trial : trials) all += trial.residuals.topRows(common);
  std::vector<double> scores(trials.size());
  std::ranges::transform(trials, scores.begin(), [&](const Trial& trial) {
    // Faint frames hold the finest detail and must count, but less than those that make most of the image.
    return 2 * std::log(all.isFinite().select(trial.residuals.topRows(common), 0).sum() + 1e-12);
  });
  return scores;
}

}  // namespace arcfpm
