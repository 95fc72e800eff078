#include "refine/parallax.hpp"

#include "model/tile_evidence.hpp"

namespace arcfpm {
namespace {

/// The phase that a trial distance adds at the pupil's rim, for light from the rim.
constexpr float kTrialPhase = 0.3F;

/// The inner frames, if all lay `sign` trial distances from focus.
std::vector<TilePass> measured_at(Probes& probes, const std::vector<TileOutcome>& outcomes, float sign) {
  const TileSizes& size = probes.shape().size;
  const float per_shift = sign * kTrialPhase / square(size.pupil_radius);
  std::vector<TilePass> passes(outcomes.size());
  for (int i = 0; i < length(passes); ++i) {
    passes[i] = probes.measuring_pass(i);
    passes[i].maps = true;
    for (int j = 0; j < size.frames; ++j) {
      const FramePrior& frame = outcomes[i].frames[j];
      FrameControl& control = passes[i].frames[j];
      if (!frame.inner || frame.use != FrameUse::solve || frame.lighting == Lighting::boundary ||
          outcomes[i].status == TileStatus::failed)
        control.step = -1;
      control.move_x += per_shift * passes[i].modes[j].shift_x;
      control.move_y += per_shift * passes[i].modes[j].shift_y;
    }
  }
  probes.measure(passes);
  return passes;
}

}  // namespace

double parallax_of(Probes& probes, const std::vector<TileOutcome>& outcomes) {
  const std::vector<TilePass> nearer = measured_at(probes, outcomes, -1);
  const std::vector<TilePass> further = measured_at(probes, outcomes, 1);
  double together = 0;
  double apart = 1e-30;
  for (int i = 0; i < probes.count(); ++i) {
    const std::vector<int> frames = visits_of(nearer[i]);
    for (int cell = 0; cell < kCells; ++cell) {
      if (is_border_cell(cell)) continue;
      double sum = 0;
      for (const int j : frames) {
        const double slope = nearer[i].cells[volume(j, kCells) + cell].misfit -
                             further[i].cells[volume(j, kCells) + cell].misfit;
        sum += slope;
        apart += square(slope);
      }
      together += square(sum);
    }
  }
  return together / apart;
}

}  // namespace arcfpm
