#include "pipeline/calibration.hpp"

#include "frames/checks.hpp"
#include "io/containers/json_file.hpp"
#include "io/containers/limits.hpp"
#include "pipeline/backends.hpp"
#include "pipeline/lead_search.hpp"
#include "propose/candidates.hpp"
#include "refine/depth_survey.hpp"
#include "refine/gamma.hpp"
#include "refine/learn.hpp"
#include "refine/refinement.hpp"
#include "support/fail.hpp"
#include "support/text.hpp"

namespace arcfpm {
namespace {

std::optional<MendedOrder> better_order(const Scene& scene, const PoseEstimate& estimate,
                                        const CalibrationOptions& options) {
  if (!estimate.instrument || scene.stated.is_multiplexed()) return std::nullopt;
  const Instrument instrument = instrument_of(estimate, scene.stated);
  FieldTrial trial(scene, instrument);
  return mend_frame_order(scene, trial, options);
}

/// `learn` gives an estimate from a scene, and does so again if the frames turn out not to be linear.
PoseEstimate with_gamma(const SceneOf& scene, int channel, std::optional<double> known,
                        const std::function<PoseEstimate(const Scene&)>& learn) {
  PoseEstimate estimate = learn(scene(channel, known.value_or(1)));
  const double gamma =
      known ? *known : find_gamma([&](double tried) { return scene(channel, tried); }, estimate);
  // That also takes back what was only tried.
  if (const Scene linear = scene(channel, gamma); !known && gamma != 1) {
    estimate = learn(linear);
    linear.run.warn(estimate.warnings.emplace_back(gamma_warning(gamma)));
  }
  estimate.gamma = gamma;
  return estimate;
}

std::optional<double> held_gamma(const CalibrationOptions& options) {
  return options.fixed.contains(kGammaKey) ? std::optional(options.fixed.at(kGammaKey)) : std::nullopt;
}

}  // namespace

void validate(const CalibrationOptions& options, const DatasetContents& dataset) {
  std::vector<std::string> names{kNaKey, kGammaKey};
  for (const PoseParameter& parameter : kPoseParameters) names.emplace_back(parameter.name);
  for (const auto& [name, value] : options.fixed) {
    if (std::ranges::find(names, name) == names.end())
      fail("a pose has no parameter '{}'; {}", name, suggestion(name, names));
    if (name == kNaKey && !(value >= 0.005 && value <= kMaxNa))
      fail("objective_na is {}; give 0.005 to {}", value, kMaxNa);
    if (name == kGammaKey && !is_possible_gamma(value))
      fail("gamma is {}; give {} to {}", value, 1 / kMaxGamma, kMaxGamma);
  }
  if (!dataset.info.patterns.empty() && options.method != CalibrationMethod::automatic)
    refuse(dataset.path,
           "has several LEDs in a frame, which only the method 'auto' can calibrate; leave --method out");
  if (!(options.depth.um >= 0)) fail("depth_um is {}; give the specimen's depth, or auto", options.depth.um);
  if (!dataset.info.patterns.empty() && !options.depth.is_thin())
    refuse(dataset.path,
           "has several LEDs in a frame, which cannot tell depths apart; leave --depth-um out, or scan with "
           "single LEDs");
  if (options.depth.um > 0) layering_over(dataset.info, 1e-3 * options.depth.um);
  static_cast<void>(dataset.stack(options.channel, options.position));
  validate(stated_pose(Microscope(dataset.info, 0), options).pose, "the fixed parameters");
}

double stated_gamma(const CalibrationOptions& options) { return held_gamma(options).value_or(1); }

Layering layering_of(const Scene& scene, const DatasetInfo& info, const CalibrationOptions& options,
                     const std::optional<PoseEstimate>& known) {
  if (options.depth.is_thin()) return {};
  if (!options.depth.is_automatic) return layering_over(info, 1e-3 * options.depth.um);
  scene.run.stage("depth");
  std::vector<PoseEstimate> poses;
  if (!known)
    std::ranges::copy(propose_boards(scene.stack, scene.survey, scene.stated, options, scene.run).boards,
                      std::back_inserter(poses));
  if (poses.empty())
    poses.push_back(known ? channel_of(*known, info, options.channel) : stated_pose(scene.stated, options));
  std::vector<Layering> layerings(poses.size());
  std::ranges::transform(poses, layerings.begin(), [&](const PoseEstimate& pose) {
    return find_layering(scene, instrument_of(pose, scene.stated), natural_layering(info));
  });
  // Under a board in the wrong orientation, detail is strewn over all depths.
  const Layering found = std::ranges::min(layerings, {}, &Layering::count);
  scene.run.info(fmt::format("the specimen is solved in {} layers, over a depth of {:.1f} um", found.count,
                             1e3 * found.depth_mm()));
  return found;
}

PoseEstimate with_other_channels(const PoseEstimate& lead, int channels, const SceneOf& scene,
                                 CalibrationOptions options) {
  PoseEstimate all = lead;
  PoseEstimate geometry = lead;
  geometry.instrument.reset();
  for (int channel = 0; channel < channels && channels > 1; ++channel) {
    PoseEstimate& own = all.channels.emplace_back(lead);
    if (channel == options.channel) continue;
    const Scene seen = scene(channel, lead.gamma).for_learning();
    options.fixed[kNaKey] = illumination_of(seen.stated, lead).na();
    try {
      own = learn_instrument(seen, options, geometry);
      announce(own, seen.run);
    } catch (const CalibrationError& error) {
      seen.run.info(
          about(seen.stack.name,
                fmt::format("shows no pose of its own ({}), and takes the first channel's", error.what())));
      own = lead.instrument ? refine_optics(seen, geometry).estimate : geometry;
    }
  }
  return all;
}

PoseEstimate learn_channels(int channels, const SceneOf& scene, const CalibrationOptions& options, Run& run,
                            const std::optional<PoseEstimate>& incumbent) {
  const PoseEstimate lead = with_gamma(scene, options.channel, held_gamma(options), [&](const Scene& seen) {
    return learn_instrument(seen.for_learning(), options, incumbent);
  });
  announce(lead, run);
  PoseEstimate estimate = with_other_channels(lead, channels, scene, options);
  run.info(
      fmt::format("the frames cannot tell the sign of the phase. Look at the result's phase with arcfpm "
                  "view: unstained and pale cells "
                  "must be brighter than the glass, while a dense stain may be either. If they are darker, "
                  "run this command again {} --flip, and with --overwrite",
                  options.flip ? "without" : "with"));
  return estimate;
}

PoseEstimate with_instruments(PoseEstimate estimate, const DatasetInfo& info, const SceneOf& scene,
                              const CalibrationOptions& options) {
  const int count = length(info.channels);
  std::vector<PoseEstimate> channels;
  std::optional<double> gamma = held_gamma(options);
  if (!gamma && (estimate.instrument || estimate.gamma != 1)) gamma = estimate.gamma;
  for (int channel = 0; channel < count; ++channel) {
    PoseEstimate& own = channels.emplace_back(channel_of(estimate, info, channel));
    if (!has_instrument(own, {info, channel})) {
      own = with_gamma(scene, channel, gamma, [&](const Scene& seen) {
        seen.run.stage("learn");
        return refine_optics(seen, own).estimate;
      });
      estimate.gamma = own.gamma;
    }
    // All colours have one camera.
    gamma = own.gamma = estimate.gamma;
  }
  if (count == 1) return channels[0];
  estimate.channels = std::move(channels);
  return estimate;
}

PoseEstimate calibrate(const Dataset& dataset, const CalibrationOptions& options, const Job& job) {
  Run run(job);
  const DatasetContents& contents = dataset.contents();
  validate(options, contents);
  for (const std::string& note : contents.notes) run.warn(note);
  const auto backend = choose_backend(options.backend, run);
  Solvers solvers(*backend, MemoryPlan(run.memory_bytes()).solvers, run);
  const InputStamps stamps(contents);
  StackQueue stacks(contents, stamps, std::nullopt, run);
  PoseEstimate estimate;
  LeadSearch(contents, options, stacks)
      .run([](int /*position*/) { return true; },
           [&](int position) {
             std::optional<MendedOrder> mended;
             Layering layering;
             const SceneOf scene = [&](int channel, double gamma) {
               stacks.set_gamma(gamma);
               if (!stacks.open(position, channel).is_mended && mended && channel == options.channel)
                 stacks.mend(*mended);
               const OpenStack& open = stacks.open(position, channel);
               return Scene{.stack = open.stack,
                            .survey = open.survey,
                            .stated = open.microscope,
                            .solvers = solvers,
                            .run = run,
                            .layering = layering};
             };
             layering =
                 layering_of(scene(options.channel, stated_gamma(options)), contents.info, options, {});
             const auto check = [&](const PoseEstimate& pose) {
               const Scene seen = scene(options.channel, pose.gamma);
               warn_of_findings(seen.stack, seen.survey, illumination_of(seen.stated, pose), false, run);
               stacks.require_unchanged();
             };
             try {
               estimate = learn_channels(length(contents.info.channels), scene, options, run);
               mended = better_order(scene(options.channel, estimate.gamma), estimate, options);
               if (mended) estimate = learn_channels(length(contents.info.channels), scene, options, run);
               check(estimate);
               estimate.warnings = run.warnings();
             } catch (const CalibrationError& error) {
               check({nominal_pose(contents.info)});
               fail<CalibrationError>(
                   "{}: no pose could be estimated: {}. Use a wider field or a specimen with more detail, or "
                   "reconstruct with --pose nominal",
                   contents.path.string(), error.what());
             }
           });
  return estimate;
}

}  // namespace arcfpm
