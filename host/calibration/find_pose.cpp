#include "calibration/find_pose.hpp"

#include "calibration/aperture.hpp"
#include "calibration/arc_fit.hpp"
#include "calibration/entrance_pupil.hpp"
#include "calibration/pattern_fit.hpp"
#include "calibration/spectrum.hpp"
#include "calibration/trial_tile.hpp"
#include "frames/checks.hpp"
#include "frames/lit_edges.hpp"
#include "io/containers/json_file.hpp"
#include "support/fail.hpp"
#include "support/numbers.hpp"
#include "support/text.hpp"

namespace arcfpm {
namespace {

/// One or two frames on the wrong side may be dim LEDs or lie on the edge; three are the pose's fault.
constexpr int kDecisiveMistakes = 3;
/// The spectra's board is rough, so with the arcs' entrance pupil it need not reach kGoodAgreement.
constexpr double kBorrowedAgreement = 0.8;
/// Arcs that fix the wave vectors to this share of the NA are as good as the spectra could be.
constexpr double kTightShare = 0.03;
/// One tile knows less of the whole field than the arcs do, so the spectra must win its trial by this factor.
constexpr double kSpectraMargin = 0.9;
/// Nobody mounts a board this far off; a wrong pitch or NA is likelier.
constexpr double kSuspectHeightShare = 0.25;
constexpr double kSuspectTiltDeg = 16;
/// So must the stated geometry against tight arcs, which alone know the entrance pupil.
constexpr double kStatedMargin = 0.9;
/// Makers round the NA by about this much.
constexpr double kNotableNaShare = 0.025;
constexpr const char* kNaKey = "objective_na";

struct Evidence {
  const Stack& stack;
  const Survey& survey;
  /// With the NA as far as it is known.
  Microscope microscope;
  const CalibrationOptions& options;
  Run& run;
  double stated_na = microscope.na;
  /// If measuring the NA has left a fit that still holds.
  std::optional<BoardEstimate> arc_fit{};
};

/// A nominal pose goes with the stated NA, unless the user holds another.
Illumination light_of(const Evidence& evidence, const PoseEstimate& estimate) {
  Microscope microscope = evidence.microscope;
  if (estimate.method == "nominal") microscope.na = evidence.stated_na;
  return illumination_of(microscope, estimate);
}

void measure_na(Evidence& evidence) {
  auto& [stack, survey, microscope, options, run, stated_na, arc_fit] = evidence;
  if (const auto held = options.fixed.find(kNaKey); held != options.fixed.end()) {
    microscope.na = held->second;
    return;
  }
  if (microscope.is_multiplexed()) return;
  // The methods that stand for others' papers take the NA as it is stated.
  if (options.method == CalibrationMethod::circles || options.method == CalibrationMethod::annealing) return;
  std::optional<Pose> from_arcs;
  if (options.method == CalibrationMethod::automatic) {
    try {
      // A height that is held would be at odds with an NA that is still wrong.
      const Arcs arcs(survey, microscope);
      arc_fit = pose_from_arcs(arcs, {.flip = options.flip, .seed = options.seed}, run);
      if (arcs.fair_agreement(arc_fit->pose) >= kGoodAgreement) from_arcs = arc_fit->pose;
    } catch (const CalibrationError&) {
      arc_fit.reset();  // best_pose() says why there is none
    }
  }
  microscope.na = std::min(na_from_spectra(stack, survey, microscope, from_arcs), kMaxNa);
  if (microscope.na != stated_na || !options.fixed.empty()) arc_fit.reset();
}

PoseEstimate refined(const Evidence& evidence, const BoardEstimate& estimate) {
  return refined_on_tile(evidence.stack, evidence.survey, evidence.microscope, estimate, evidence.run);
}

PoseEstimate refined_from_arcs(const Evidence& evidence) {
  const Arcs arcs(evidence.survey, evidence.microscope);
  PoseEstimate estimate = refined(
      evidence, evidence.arc_fit ? *evidence.arc_fit : pose_from_arcs(arcs, evidence.options, evidence.run));
  estimate.quality["agreement"] = arcs.agreement(estimate.pose);
  if (const double agreement = arcs.fair_agreement(estimate.pose); agreement < kGoodAgreement) {
    estimate.warnings.push_back(
        fmt::format("the pose puts only {:.0f}% of the arc frames' pixels on the right side; check the LEDs' "
                    "layout and order",
                    100 * agreement));
  }
  return estimate;
}

/// The one that a trial tile fits better; `holder` unless the other's misfit is under `margin` times its own.
PoseEstimate better_of(const Evidence& evidence, const PoseEstimate& holder, const PoseEstimate& challenger,
                       double margin) {
  // A pose that mistakes which frames are bright leaves too few in common for a trial, and needs none.
  const auto mistakes = [&](const PoseEstimate& estimate) {
    return length(frames_on_wrong_side(evidence.survey, light_of(evidence, estimate)));
  };
  if (const int lead = mistakes(holder) - mistakes(challenger); std::abs(lead) >= kDecisiveMistakes)
    return lead > 0 ? challenger : holder;
  const auto [holders, challengers] =
      compare_poses(evidence.stack, evidence.survey,
                    {light_of(evidence, holder), light_of(evidence, challenger)}, evidence.run);
  PoseEstimate winner = challengers < margin * holders ? challenger : holder;
  winner.quality["trial_misfit_" + holder.method] = holders;
  winner.quality["trial_misfit_" + challenger.method] = challengers;
  return winner;
}

/// The spectra of one patch cannot see the entrance pupil, and even a few arcs can.
void borrow_curvature(const Evidence& evidence, const PoseEstimate& from_arcs, BoardEstimate& from_spectra) {
  if (from_spectra.sigma.pupil_curvature_per_mm <= from_arcs.sigma.pupil_curvature_per_mm) return;
  const Vec2 point = centre_of(evidence.microscope, trial_area(evidence.survey, evidence.microscope));
  const Pose borrowed = with_curvature(from_spectra.pose, from_arcs.pose.pupil_curvature_per_mm, point);
  const Arcs arcs(evidence.survey, evidence.microscope);
  if (arcs.agreement(borrowed) < std::max(kBorrowedAgreement, arcs.agreement(from_spectra.pose))) return;
  from_spectra.pose = borrowed;
  from_spectra.sigma.pupil_curvature_per_mm = from_arcs.sigma.pupil_curvature_per_mm;
  from_spectra.correlation.setIdentity();
}

/// One arc cannot place a board, but its side and its width give the entrance pupil that the spectra miss.
void curvature_from_an_arc(const Evidence& evidence, BoardEstimate& from_spectra) {
  constexpr double kStep = 0.006;
  constexpr int kSteps = 25;
  constexpr double kClearlyBetter = 0.5;
  const Arcs arcs(evidence.survey, evidence.microscope);
  if (arcs.arc_count() == 0 || from_spectra.sigma.pupil_curvature_per_mm < 2 * kStep) return;
  const Vec2 point = centre_of(evidence.microscope, trial_area(evidence.survey, evidence.microscope));
  const auto trial = [&](int i) { return with_curvature(from_spectra.pose, (i - kSteps) * kStep, point); };
  std::vector<double> misfits(2 * kSteps + 1);
  parallel_for(length(misfits), [&](int i) { misfits[i] = arcs.shapes(trial(i)).misfit; });
  const auto best = std::ranges::min_element(misfits);
  if (!(*best < kClearlyBetter * arcs.shapes(from_spectra.pose).misfit)) return;
  from_spectra.pose = trial(static_cast<int>(best - misfits.begin()));
  from_spectra.sigma.pupil_curvature_per_mm =
      std::max(kStep, std::abs(wavefront_curvature(from_spectra.pose)) / 3);
  from_spectra.correlation.setIdentity();
}

/// `found` if its misfit on a trial is under `margin` times that of the stated geometry.
PoseEstimate tried_against_stated(const Evidence& evidence, const PoseEstimate& found, double margin) {
  PoseEstimate best = better_of(evidence, stated_pose(evidence.microscope, evidence.options), found, margin);
  const auto misfit = [&](const std::string& method) {
    const auto entry = best.quality.find("trial_misfit_" + method);
    return entry == best.quality.end() ? NAN : entry->second;
  };
  // A trial leaves out the frames with arcs, so it can favour a pose that they plainly contradict.
  if (const Arcs arcs(evidence.survey, evidence.microscope);
      best.method == "nominal" && arcs.arc_count() > 0 && arcs.fair_agreement(found.pose) >= kGoodAgreement &&
      arcs.fair_agreement(best.pose) < kGoodAgreement) {
    evidence.run.info(
        "the stated pose fits a trial tile better, but contradicts the arcs; the calibrated one is used");
    return found;
  }
  if (best.method == "nominal") {
    best.warnings.push_back(fmt::format(
        "the pose by the method '{}' fits a trial tile no better than the nominal one, which is kept",
        found.method));
  } else if (misfit(found.method) >= misfit("nominal")) {
    evidence.run.info(
        "the calibrated pose and the stated one fit a trial tile about alike; the arcs decide for the "
        "calibrated one");
  }
  return best;
}

/// The stated board in the orientation that darkfield shows, where nothing else could place it.
PoseEstimate reoriented(const Evidence& evidence, const std::string& why_nothing_else) {
  BoardEstimate estimate{stated_pose(evidence.microscope, {})};
  const auto needed =
      orientation_from_edges(evidence.stack, evidence.survey, {evidence.microscope, estimate.pose});
  if (!needed || !needed->is_needed()) {
    fail<CalibrationError>(
        "{}; the darkfield frames {}", why_nothing_else,
        needed ? "confirm the stated orientation" : "cannot test the stated orientation either");
  }
  estimate.method = "edges";
  estimate.pose.mirrored = needed->mirrored;
  estimate.pose.theta_z_deg = needed->turn_deg;
  estimate.pose = chosen_twin(estimate.pose, evidence.options);
  estimate.sigma = stated_pose(evidence.microscope, evidence.options).sigma;
  BoardPrior().hold(evidence.options.fixed, estimate.pose);
  return refined(evidence, estimate);
}

PoseEstimate best_pose(const Evidence& evidence) {
  const Microscope& microscope = evidence.microscope;
  std::optional<PoseEstimate> from_arcs;
  std::string why_not_arcs;
  try {
    from_arcs = refined_from_arcs(evidence);
    // Few arcs leave the board loose in ways that the spectra may pin down.
    const Pose& sigma = from_arcs->sigma;
    const double looseness =
        std::hypot(sigma.dx_mm, sigma.dy_mm, microscope.na * sigma.height_mm) / microscope.height_mm;
    if (looseness < kTightShare * microscope.na &&
        Arcs(evidence.survey, microscope).fair_agreement(from_arcs->pose) > kGoodAgreement &&
        from_arcs->quality.at("ambiguous") == 0)
      return tried_against_stated(evidence, *from_arcs, 1 / kStatedMargin);
  } catch (const CalibrationError& error) {
    why_not_arcs = error.what();
    evidence.run.info(why_not_arcs + "; trying the frames' spectra");
  }
  std::optional<PoseEstimate> found = from_arcs;
  try {
    BoardEstimate rough = pose_from_spectra(evidence.stack, evidence.survey, microscope, evidence.options);
    if (from_arcs) borrow_curvature(evidence, *from_arcs, rough);
    curvature_from_an_arc(evidence, rough);
    const PoseEstimate from_spectra = refined(evidence, rough);

    found = from_arcs ? better_of(evidence, *from_arcs, from_spectra, kSpectraMargin) : from_spectra;
  } catch (const CalibrationError& error) {
    if (!found) return reoriented(evidence, fmt::format("{}, and {}", why_not_arcs, error.what()));
  }
  return tried_against_stated(evidence, *found, 1);
}

PoseEstimate by_method(const Evidence& evidence) {
  const auto& [stack, survey, microscope, options, run, stated_na, arc_fit] = evidence;
  if (microscope.is_multiplexed()) {
    PoseEstimate estimate = refined(evidence, pose_from_patterns(survey, microscope, options, run));
    estimate.pose = with_arcs_in_place(survey, microscope, estimate.pose, options);
    return options.flip ? flipped_estimate(estimate) : estimate;
  }
  switch (options.method) {
    case CalibrationMethod::circles:
      return pose_from_circles(Arcs(survey, microscope), options);
    case CalibrationMethod::spectrum:
      return pose_from_spectra(stack, survey, microscope, options);
    case CalibrationMethod::annealing:
      return pose_from_annealing(stack, survey, microscope, options, run);
    case CalibrationMethod::automatic:
      break;
  }
  return best_pose(evidence);
}

void comment_on_na(PoseEstimate& estimate, double stated_na, Run& run) {
  const double ratio = estimate.objective_na / stated_na;
  const std::string finding =
      fmt::format("the frames show an NA of {:.4f} where {:.4g} is stated, and that is used",
                  estimate.objective_na, stated_na);
  if (std::abs(ratio - 1) < kNotableNaShare) return run.info(finding);
  estimate.warnings.push_back(fmt::format(
      "{}. The magnification or the wavelength may be the wrong number instead, and {:.3f} times what is "
      "stated; lengths or optical paths in the result are then off by as much. Check them, or hold the NA "
      "with --fix objective_na={:.4g}",
      finding, 1 / ratio, stated_na));
}

void comment_on(PoseEstimate& estimate, const Microscope& microscope) {
  const Pose& pose = estimate.pose;
  flag_unobserved(estimate, microscope);
  if (pose.mirrored || std::abs(std::remainder(pose.theta_z_deg, 180)) > 45) {
    estimate.warnings.push_back(fmt::format(
        "the board's axes are {}turned by {:.0f} degrees against the camera's; the pose allows for it",
        pose.mirrored ? "mirrored and " : "", pose.theta_z_deg));
  }
  if (std::abs(pose.height_mm / microscope.height_mm - 1) > kSuspectHeightShare ||
      std::hypot(pose.theta_x_deg, pose.theta_y_deg) > kSuspectTiltDeg) {
    estimate.warnings.emplace_back(
        "the height or the tilt is far from the stated layout; check the LEDs' pitch and the NA");
  }
}

void add_led_offsets(const Evidence& evidence, PoseEstimate& estimate) {
  find_led_offsets(evidence.stack, evidence.survey, light_of(evidence, estimate), estimate, evidence.run);
  if (estimate.led_offsets_mm.empty()) return;
  double squares = 0;
  for (const auto& [x, y] : estimate.led_offsets_mm) squares += (square(x) + square(y)) / 2;
  const double rms = std::sqrt(squares / length(estimate.led_offsets_mm));
  estimate.quality["led_offsets_rms_mm"] = rms;
  evidence.run.info(
      fmt::format("the LEDs stray from a rigid board by {:.2f} mm RMS; the pose holds their offsets", rms));
}

PoseEstimate find_pose(const Stack& stack, const Survey& survey, const Microscope& microscope,
                       const CalibrationOptions& options, Run& run) {
  run.stage("calibrate");
  Evidence evidence{stack, survey, microscope, options, run};
  measure_na(evidence);
  PoseEstimate estimate = by_method(evidence);
  if (const double na = light_of(evidence, estimate).na(); na != microscope.na) estimate.objective_na = na;
  try {
    validate(estimate.pose, "the fit ended on an impossible board");
  } catch (const InputError& error) {
    throw CalibrationError(error.what());
  }
  if (options.method == CalibrationMethod::automatic && !microscope.is_multiplexed()) {
    if (estimate.method != "nominal")
      refine_entrance_pupil(stack, survey, light_of(evidence, estimate), estimate, run);
    add_led_offsets(evidence, estimate);
  }
  comment_on(estimate, microscope);
  if (estimate.objective_na > 0 && !options.fixed.contains(kNaKey))
    comment_on_na(estimate, microscope.na, run);
  const Pose& pose = estimate.pose;
  run.info(
      fmt::format("pose ({}): shift {:.3f}, {:.3f} mm; tilt {:.2f}, {:.2f} deg; rotation {:.3f} deg; height "
                  "{:.2f} mm; pupil curvature {:.4f}/mm",
                  estimate.method, pose.dx_mm, pose.dy_mm, pose.theta_x_deg, pose.theta_y_deg,
                  pose.theta_z_deg, pose.height_mm, pose.pupil_curvature_per_mm));
  for (const std::string& warning : estimate.warnings) run.warn(warning);
  return estimate;
}

/// The dies of a colour LED lie apart, so each colour has a pose of its own, unless `lead`'s suits it better.
PoseEstimate channel_pose(const SurveyedStack& own, const PoseEstimate& lead, CalibrationOptions options,
                          Run& run) {
  const auto& [stack, survey, microscope] = own;
  options.fixed[kNaKey] = illumination_of(microscope, lead).na();
  try {
    PoseEstimate estimate = find_pose(stack, survey, microscope, options, run);
    // Twins that differed would give the colours' phases opposite signs.
    if (std::abs(std::remainder(estimate.pose.theta_z_deg - lead.pose.theta_z_deg, 360)) > 90)
      estimate = flipped_estimate(estimate);
    const auto [leads, owns] = compare_poses(
        stack, survey, {illumination_of(microscope, lead), illumination_of(microscope, estimate)}, run);
    return leads < kStatedMargin * owns ? lead : estimate;
  } catch (const CalibrationError& error) {
    run.info(fmt::format("a channel shows no pose of its own ({}), and takes the first one's", error.what()));
    return lead;
  }
}

}  // namespace

PoseEstimate find_poses(int channels, const std::function<SurveyedStack(int)>& surveyed,
                        const CalibrationOptions& options, Run& run) {
  const auto [stack, survey, microscope] = surveyed(options.channel);
  PoseEstimate estimate = find_pose(stack, survey, microscope, options, run);
  const PoseEstimate lead = estimate;
  for (int channel = 0; channel < channels && channels > 1; ++channel)
    estimate.channels.push_back(
        channel == options.channel ? lead : channel_pose(surveyed(channel), lead, options, run));
  run.info(
      fmt::format("the frames cannot tell the sign of the phase. Look at the result's phase with arcfpm "
                  "view: cells and nuclei "
                  "must be brighter than the glass. If they are darker, run this command again {} --flip, "
                  "and with --overwrite",
                  options.flip ? "without" : "with"));
  return estimate;
}

void validate(const CalibrationOptions& options, const DatasetContents& dataset) {
  std::vector<std::string> names;
  names.reserve(kPoseParameters.size() + 1);
  names.emplace_back(kNaKey);
  for (const PoseParameter& parameter : kPoseParameters) names.emplace_back(parameter.name);
  for (const auto& [name, value] : options.fixed) {
    if (std::ranges::find(names, name) == names.end())
      fail("a pose has no parameter '{}'; {}", name, suggestion(name, names));
    if (name == kNaKey && !(value >= 0.005 && value <= kMaxNa))
      fail("objective_na is {}; give 0.005 to {}", value, kMaxNa);
  }
  if (!dataset.info.patterns.empty() && options.method != CalibrationMethod::automatic)
    refuse(dataset.path,
           "has several LEDs in a frame, which only the method 'auto' can calibrate; leave --method out");
  static_cast<void>(dataset.stack(options.channel, options.position));
  validate(stated_pose(Microscope(dataset.info, 0), options).pose, "the fixed parameters");
}

PoseEstimate stated_pose(const Microscope& microscope, const CalibrationOptions& options) {
  BoardPrior prior = BoardPrior::around_nominal(microscope);
  PoseEstimate estimate{.pose = options.flip ? flipped(prior.centre) : prior.centre, .method = "nominal"};
  // Nothing was measured: the uncertainty is that of a board set up by eye.
  estimate.sigma = {microscope.pitch_mm() / 2,
                    microscope.pitch_mm() / 2,
                    prior.sigma[kThetaX],
                    prior.sigma[kThetaY],
                    5,
                    prior.sigma[kHeight],
                    0.03};
  prior.hold(options.fixed, estimate.pose);
  if (options.fixed.contains(kNaKey)) estimate.objective_na = options.fixed.at(kNaKey);
  for (int i = 0; i < length(kPoseParameters); ++i)
    estimate.sigma.*kPoseParameters.at(i).value *= prior.sigma[i] > 0 ? 1 : 0;
  return estimate;
}

PoseEstimate calibrate(const Dataset& dataset, const CalibrationOptions& options, const Job& job) {
  Run run(job);
  const DatasetContents& contents = dataset.contents();
  validate(options, contents);
  for (const std::string& note : contents.notes) run.warn(note);
  const Stack& stack = contents.stack(options.channel, options.position);
  const Microscope microscope(contents.info, options.channel);
  const Survey survey = survey_stack(contents, stack, microscope, run);
  const auto check = [&](const PoseEstimate& estimate) {
    for (const Finding& finding : check_data(stack, survey, illumination_of(microscope, estimate)))
      run.warn(finding.text);
  };
  try {
    std::optional<Microscope> other_microscope;
    Survey other_survey;
    const auto surveyed = [&](int channel) {
      if (channel == options.channel) return SurveyedStack{stack, survey, microscope};
      const Stack& other = contents.stack(channel, options.position);
      other_survey = survey_stack(contents, other, other_microscope.emplace(contents.info, channel), run);
      return SurveyedStack{other, other_survey, *other_microscope};
    };
    PoseEstimate estimate = find_poses(length(contents.info.channels), surveyed, options, run);
    check(estimate);
    estimate.warnings = run.warnings();
    return estimate;
  } catch (const CalibrationError& error) {
    check({nominal_pose(contents.info)});
    fail<CalibrationError>(
        "{}: no pose could be estimated: {}. Use a wider field or a specimen with more detail, or "
        "reconstruct with --pose nominal",
        contents.path.string(), error.what());
  }
}

}  // namespace arcfpm
