#include "refine/levels.hpp"

#include <map>

#include "model/thresholds.hpp"
#include "model/tile_content.hpp"
#include "support/numbers.hpp"

namespace arcfpm {
namespace {

/// The probes' weighted means for one frame.
struct FrameLevels {
  /// Of the gain's logarithm.
  double change = 0;
  /// The model's power without its background, and the misfit.
  double signal = 0;
  double misfit = 0;
  double weight = 0;
};

double median_of(const std::vector<FrameLevels*>& frames, double FrameLevels::*member) {
  std::vector<double> values;
  for (const FrameLevels* frame : frames) {
    if (frame->weight > 0) values.push_back(frame->*member);
  }
  return median(values);
}

/// Probes only set a frame's gain against its neighbours', so an error that all frames beyond some angle
/// share is mended at that angle alone. If it is carried, the rings further out get the same change.
void settle_rings(const Illumination& light, std::vector<FrameLevels>& frames, bool carries) {
  std::map<int, std::vector<FrameLevels*>> rings;
  std::vector<FrameLevels*> bright;
  for (int led = 0; led < light.led_count(); ++led) {
    const double radius = light.incidence(led).norm() / light.na();
    // Two rings to the NA, so that their windows share most of the spectrum.
    if (radius >= kInnerReach) rings[floor_to_int(2 * (radius - kInnerReach))].push_back(&frames[led]);
    if (radius < 1) bright.push_back(&frames[led]);
  }
  if (rings.empty()) return;
  const double signal = square(median_of(rings.begin()->second, &FrameLevels::signal));
  const double trust =
      signal / (signal + square(kSpilledShare * median_of(bright, &FrameLevels::misfit)) + 1e-300);
  double change = 0;
  for (const auto& [ring, members] : rings) {
    const double asked = median_of(members, &FrameLevels::change);
    const double own = trust * asked;
    const double carried = carries ? change : 0;
    change = own + carried - std::clamp(own, std::min(0.0, carried), std::max(0.0, carried));
    for (FrameLevels* frame : members) frame->change += change - (frame->weight > 0 ? asked : 0);
  }
}

}  // namespace

void pool_levels(const std::vector<TileOutcome>& outcomes, const Illumination& light, Field& field,
                 const GainPooling& pooling) {
  std::vector<FrameLevels> means(field.gains.size());
  std::vector<std::vector<float>> stray(field.gains.size());
  for (const TileOutcome& outcome : outcomes) {
    for (int j = 0; outcome.status == TileStatus::converged && j < length(outcome.frames); ++j) {
      const FramePrior& frame = outcome.frames[j];
      const FrameSums& sums = outcome.sums[j];
      if (frame.use == FrameUse::skip) continue;
      if (frame.lighting == Lighting::darkfield) stray[frame.number].push_back(frame.stray);
      if (!(sums.power > 0)) continue;
      // On the boundary a gain also stands for the tile's place on the edge, which other tiles do not share.
      const double weight =
          (frame.lighting == Lighting::boundary ? 1e-3 : 1) * (outcome.pupil_information + 1e-9);
      FrameLevels& mean = means[frame.number];
      const double share = weight / (mean.weight += weight);
      mean.change += share * (std::log(frame.gain / field.gains[frame.number]) - mean.change);
      mean.signal += share * (signal_share(frame, sums) * sums.power - mean.signal);
      mean.misfit += share * (sums.misfit - mean.misfit);
    }
  }
  if (!light.is_multiplexed()) settle_rings(light, means, pooling.carries);
  for (int frame = 0; frame < length(means); ++frame) {
    field.gains[frame] *= static_cast<float>(std::exp(pooling.share * means[frame].change));
    if (!stray[frame].empty()) field.stray[frame] = static_cast<float>(quantile(stray[frame], 0.25));
  }
}

}  // namespace arcfpm
