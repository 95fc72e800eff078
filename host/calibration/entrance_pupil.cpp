#include "calibration/entrance_pupil.hpp"

#include "calibration/pattern_search.hpp"
#include "calibration/spectrum.hpp"
#include "calibration/trial_tile.hpp"
#include "cpu/cpu_backends.hpp"
#include "frames/arcs.hpp"
#include "support/numbers.hpp"
#include "tiles/block_factory.hpp"

namespace arcfpm {
namespace {

/// More arcs than these give the entrance pupil by their places.
constexpr int kFewArcs = 3;
/// In radians of the wavefront at a block's border: trials lie closer than the misfit's valley is wide.
constexpr double kCurvatureStepRad = 0.6;
constexpr double kSearchedSigmas = 3;
constexpr int kMostCurvatureSteps = 8;
/// Enough for the edge search. After many more, the object would have taken up a wrong curvature.
constexpr int kCurvaturePasses = 12;
/// A misfit jumps by a tenth or more where a frame begins to count as an arc, so less than this says nothing.
constexpr double kClearBlockGain = 0.8;

/// The curvature that bends a wavefront by a radian at the border of a square, `side` camera pixels wide.
double curvature_per_radian(const Microscope& microscope, int side) {
  return microscope.wavelength_mm / (kPi * square(side * microscope.pixel_mm / 2));
}

double block_misfit(const TileFactory& tiles, const cv::Rect& tile, const Aberration& focus, Run& run) {
  const BlockFactory blocks(tiles, tiles.stack.frames.area(), kMinBlockGrid);
  TileProblem problem = blocks.problem(blocks.around(tile), tiles.first_guess());
  problem.aberration = focus;
  const auto backend = make_simd_backend(1);
  BatchSolver solver(*backend, 0, blocks.shape(), 1, [&run] { run.checkpoint(); });
  solver.load({problem});
  const TileOutcome outcome = solver.solve({.recipe = tiles.recipe,
                                            .passes = kCurvaturePasses,
                                            .pupil = PupilLearning::low_orders,
                                            .free_gains = true,
                                            .fit_edge = true})[0];
  return outcome.status == TileStatus::converged ? outcome.history.back() : 1;
}

}  // namespace

void refine_entrance_pupil(const Stack& stack, const Survey& survey, const Illumination& light,
                           PoseEstimate& estimate, Run& run) {
  const Microscope& microscope = light.microscope();
  const int field = std::max(microscope.cols, microscope.rows);
  if (estimate.sigma.pupil_curvature_per_mm == 0 || Arcs(survey, microscope).arc_count() > kFewArcs) return;
  const double doubt =
      std::max(estimate.sigma.pupil_curvature_per_mm, curvature_per_radian(microscope, field));
  TrialTile trial(stack, survey, light, run);
  const int block = BlockFactory(trial.factory, stack.frames.area(), kMinBlockGrid).grid().size;
  const double step = kCurvatureStepRad * curvature_per_radian(microscope, std::min(block, field));
  const int each_side = floor_to_int(std::min<double>(kMostCurvatureSteps, kSearchedSigmas * doubt / step));
  if (each_side == 0) return;

  trial.solver.search_focus(trial.factory.recipe);
  const auto pose_of = [&](double index) {
    return with_curvature(light.pose(), light.pose().pupil_curvature_per_mm + (index - each_side) * step,
                          centre_of(microscope, trial.area));
  };
  std::vector<double> logs(2 * each_side + 1);
  parallel_for(length(logs), [&](int i) {
    const TileFactory tiles(stack, survey, {microscope, pose_of(i)}, {}, stack.frames.area(), {});
    logs[i] = std::log(block_misfit(tiles, trial.area, trial.problem().aberration, run) + 1e-12);
  });
  const int best = static_cast<int>(std::ranges::min_element(logs) - logs.begin());
  const double share = std::exp(logs[best] - logs[each_side]);
  // A misfit that falls to the end of the search has another cause.
  if (!(share < kClearBlockGain) || best == 0 || best == 2 * each_side) return;
  estimate.pose = pose_of(best + parabola_vertex(-logs[best - 1], -logs[best], -logs[best + 1]));
  // Without an arc the valley is flat, and all of its floor lies within two sigmas.
  int reach = 1;
  for (int i = 0; i < length(logs); ++i) {
    if (std::exp(logs[best] - logs[i]) > kClearBlockGain) reach = std::max(reach, std::abs(i - best));
  }
  estimate.sigma.pupil_curvature_per_mm = reach * step / 2;
  estimate.quality["block_misfit_share"] = share;
}

}  // namespace arcfpm
