#include "refine/odd_frames.hpp"

#include <opencv2/core.hpp>

#include "frames/arcs.hpp"
#include "model/thresholds.hpp"

namespace arcfpm {
namespace {

constexpr int kPeers = 8;
constexpr int kLeastPeers = 3;
/// A frame that is held out is measured on a quarter of the probe, and has not bent the image towards itself.
constexpr double kHeldOutArea = 0.25;
constexpr double kHeldOutMisfit = 2;

/// In amplitudes of clear glass: peers count as if they fitted no better, since a few times as much does no
/// harm.
constexpr double kHarmlessMisfit = 0.006;

struct FrameFit {
  int number;
  double radius;
  bool is_lit;
  double misfit, power, pedestal;
};

std::vector<FrameFit> fits_of(const TileOutcome& outcome, const TileSizes& size) {
  std::vector<FrameFit> fits;
  for (int j = 0; j < length(outcome.frames); ++j) {
    const FramePrior& frame = outcome.frames[j];
    const FrameSums& sums = outcome.sums[j];
    // On the boundary the misfit is the model's own.
    if (!(sums.power > 0) || frame.lighting == Lighting::boundary) continue;
    const double radius = std::hypot(outcome.modes[j].shift_x, outcome.modes[j].shift_y) / size.pupil_radius;
    // Its gain or its stray light may be what is wrong, which more passes would find.
    const double misfit =
        std::min<double>(sums.misfit_at_best_gain(), sums.misfit - square(sums.excess) / sums.inverse_power);
    const bool held_out = frame.use == FrameUse::measure;
    const double area = held_out ? kHeldOutArea : 1;
    fits.push_back({frame.number, radius, radius < 1, misfit / area / (held_out ? kHeldOutMisfit : 1),
                    sums.power / area, frame.pedestal});
  }
  return fits;
}

/// The misfit grows with a frame's light, of which bars and fibres send far more to some, and with its noise.
std::optional<double> oddness_among(const std::vector<FrameFit>& fits, const FrameFit& own,
                                    double least_misfit) {
  std::vector<double> misfits;
  for (const int i :
       sorted_indices(length(fits), [&](int k) { return std::abs(fits[k].radius - own.radius); })) {
    if (length(misfits) == kPeers) break;
    const FrameFit& peer = fits[i];
    if (peer.number == own.number || peer.is_lit != own.is_lit) continue;
    misfits.push_back(peer.misfit * std::max({1.0, own.power / peer.power, own.pedestal / peer.pedestal}));
  }
  if (length(misfits) < kLeastPeers || !(own.misfit > 0)) return std::nullopt;
  return own.misfit / std::max(least_misfit, median(misfits));
}

/// With its noise, as only a camera's buffer does.
bool repeats_the_one_before(const Survey& survey, int frame) {
  const FrameSurvey& own = survey.frames[frame];
  const FrameSurvey& before = survey.frames[frame - 1];
  return own.mean == before.mean && !own.dead && !before.dead && survey.shot_noise > 0 &&
         own.peak > own.mean + survey.noise && cv::norm(own.thumbnail, before.thumbnail, cv::NORM_INF) == 0;
}

}  // namespace

std::vector<double> oddness_of_frames(const TileFactory& factory, const Probes& probes,
                                      const std::vector<TileOutcome>& outcomes) {
  std::vector<double> oddness(factory.light.frame_count(), 0);
  if (factory.patterns) return oddness;
  std::vector<Vec2> logarithms(oddness.size(), Vec2::Zero());
  for (const TileOutcome& outcome : outcomes) {
    if (outcome.status == TileStatus::failed) continue;
    const std::vector<FrameFit> fits = fits_of(outcome, probes.shape().size);
    for (const FrameFit& fit : fits) {
      if (const auto factor = oddness_among(fits, fit, square(kHarmlessMisfit * probes.shape().size.grid)))
        logarithms[fit.number] += Vec2(std::log(*factor), 1);
    }
  }
  std::ranges::transform(logarithms, oddness.begin(),
                         [](const Vec2& sum) { return sum[1] > 0 ? std::exp(sum[0] / sum[1]) : 0; });
  const Arcs arcs(factory.survey, factory.light.microscope());
  const std::vector<double> misfits = arcs.lighting_misfits(factory.light.pose());
  const double usual = 2 * kLightingFloor + std::min(kLightingFloor, quantile(misfits, 0.75));
  for (int i = 0; i < length(misfits); ++i)
    oddness[arcs.maps[i].led] = std::max(oddness[arcs.maps[i].led], misfits[i] / usual);
  for (int frame = 1; frame < length(oddness); ++frame) {
    if (repeats_the_one_before(factory.survey, frame))
      oddness[frame] = std::max(oddness[frame], 1.01 * kOddFrame);
  }
  return oddness;
}

}  // namespace arcfpm
