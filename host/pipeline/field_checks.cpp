#include "pipeline/field_checks.hpp"

#include "field/phase_contrast_check.hpp"
#include "pipeline/calibration.hpp"
#include "pipeline/stack_solver.hpp"
#include "propose/candidates.hpp"
#include "refine/gamma.hpp"
#include "support/fail.hpp"
#include "support/numbers.hpp"

namespace arcfpm {

Scene FieldChecks::scene(const Layering& layering, int position, int channel) {
  const OpenStack& open = stacks_.open(position, channel);
  return {open.stack,
          open.survey,
          open.microscope,
          solvers_,
          job_.run,
          area_of(job_.dataset.info, job_.options),
          recipe_of(job_.options),
          job_.options.skip_leds,
          false,
          layering};
}

bool FieldChecks::keeps_geometry() const {
  return job_.options.pose ? !channel_of(*job_.options.pose, job_.dataset.info, 0).instrument
                           : job_.options.calibration.method != CalibrationMethod::automatic;
}

bool FieldChecks::is_empty(const Layout& layout, int position, int channel) {
  const Survey& survey = stacks_.open(position, channel).survey;
  const Illumination light = illumination_of(job_.dataset.info, channel, layout.pose);
  std::atomic<bool> empty = true;
  parallel_for(layout.grid.count(), [&](int tile) {
    if (empty && !is_left_empty(survey, light, layout.grid.tile(tile), job_.options)) empty = false;
  });
  return empty;
}

CheckedField FieldChecks::checked(const Layout& layout, int position, int channel, bool settles) {
  Scene seen = scene(layout.layering, position, channel);
  if (checked_first_ &&
      checked_first_->first == std::pair(layout.first_key(position, channel), seen.survey.digest))
    return checked_first_->second;
  seen.follows_a_lead = layout.lead && position != layout.lead;
  const PoseEstimate known = channel_of(layout.pose, job_.dataset.info, channel);
  const Instrument instrument = instrument_of(known, seen.stated);
  CheckedField unchecked{instrument, seen.factory(instrument).first_guess()};
  if (is_linear(instrument.light, job_.options)) {
    unchecked.quality = check_phase_contrast(seen.factory(instrument), seen.area, unchecked.field);
    return unchecked;
  }
  unchecked.is_empty = is_empty(layout, position, channel);
  if (unchecked.is_empty) return unchecked;
  // That field may have been scanned again since.
  const bool taught = position == layout.learned_at &&
                      (channel >= length(layout.learned_from) || layout.learned_from[channel] == 0 ||
                       layout.learned_from[channel] == seen.survey.digest);
  job_.run.stage("check");
  FieldTrial trial(seen, instrument);
  const CalibrationOptions& calibration = job_.options.calibration;
  // Once the instrument is settled, it is that of the mended frames.
  const bool may_mislead = taught && !keeps_geometry() && (settles || channel != calibration.channel);
  if (!stacks_.shared()->is_mended) {
    if (const auto mended =
            mend_frame_order(seen, trial, may_mislead ? std::optional(calibration) : std::nullopt)) {
      stacks_.mend(*mended);
      return checked(layout, position, channel, settles);
    }
  }
  const Geometry geometry = keeps_geometry()                             ? Geometry::given
                            : may_mislead && stacks_.shared()->is_mended ? Geometry::misled
                            : taught                                     ? Geometry::learned_here
                                                                         : Geometry::learned;
  return check_field(seen, known, std::move(trial), geometry, layout.grid, calibration);
}

Layout FieldChecks::layout_from(int position) {
  const int channels = length(job_.dataset.info.channels);
  std::vector<std::uint32_t> digests(channels, 0);
  const CalibrationOptions& calibration = job_.options.calibration;
  std::optional<PoseEstimate> saved = job_.options.pose;
  stacks_.set_gamma(saved ? saved->gamma : stated_gamma(calibration));
  const Layering layering =
      layering_of(scene({}, position, calibration.channel), job_.dataset.info, calibration, saved);
  const SceneOf scene_of = [&](int channel, double gamma) {
    stacks_.set_gamma(gamma);
    Scene seen = scene(layering, position, channel);
    digests.at(channel) = seen.survey.digest;
    return seen;
  };
  checked_first_.reset();
  const auto planned = [&](const PoseEstimate& pose, std::optional<int> learned_at) {
    // An impossible pose is refused before anything is solved under it.
    Layout layout = make_layout(job_.dataset.info, pose, job_.options);
    layout.pose = with_instruments(pose, job_.dataset.info, scene_of, calibration);
    layout.layering = layering;
    layout.learned_at = learned_at;
    layout.settled_at = position;
    if (learned_at) layout.learned_from = digests;
    if (layout.positions() > 1 && !is_empty(layout, position, calibration.channel)) layout.lead = position;
    return layout;
  };
  const auto learned = [&](const std::optional<PoseEstimate>& incumbent) {
    try {
      return learn_channels(channels, scene_of, calibration, job_.run, incumbent);
    } catch (const CalibrationError& error) {
      const PoseEstimate stated = stated_pose({job_.dataset.info, calibration.channel}, calibration);
      // Such a source is not meant to be calibrated, and has a test of its own.
      if (!illumination_of(job_.dataset.info, calibration.channel, stated).is_dense_brightfield())
        job_.run.warn(
            fmt::format("no pose could be estimated ({}); going on with the nominal pose", error.what()));
      return stated;
    }
  };
  std::optional<PoseEstimate> stale;
  if (saved && calibration.flip) saved = flipped_estimate(*saved);
  if (saved && saved->gamma != 1 && !keeps_geometry()) {
    const PoseEstimate own = channel_of(*saved, job_.dataset.info, calibration.channel);
    if (!suits_its_gamma(scene_of(calibration.channel, saved->gamma), own)) {
      job_.run.warn(
          fmt::format("the instrument's gamma of {} does not suit these frames, so all is learned again; "
                      "calibrate anew to save that time",
                      saved->gamma));
      stale = own;
    }
  }
  Layout layout = saved && !stale ? planned(*saved, {}) : planned(learned(stale), position);
  if (keeps_geometry()) return layout;
  const std::uint32_t digest = scene_of(calibration.channel, layout.pose.gamma).survey.digest;
  const CheckedField first = checked(layout, position, calibration.channel, true);
  if (first.relearned)
    return planned(with_other_channels(*first.relearned, channels, scene_of, calibration), position);
  // Mended frames are not kept, and what was found for them serves no others.
  if (!stacks_.shared()->is_mended)
    checked_first_.emplace(std::pair(layout.first_key(position, calibration.channel), digest), first);
  return layout;
}

}  // namespace arcfpm
