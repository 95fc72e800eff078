#include "pipeline/stack_solver.hpp"

#include <fmt/format.h>

#include <opencv2/imgproc.hpp>

#include "frames/staging.hpp"
#include "store/tile_record.hpp"
#include "support/numbers.hpp"
#include "tiles/band_reader.hpp"
#include "tiles/first_stage.hpp"

namespace arcfpm {
namespace {

/// Stands in for a tile that was not solved: the brightfield thumbnail, with a flat phase.
std::vector<Complex> plain_image(const Survey& survey, const cv::Rect& tile, int upsampling) {
  const double scale = 1.0 / (upsampling * survey.bin);
  const auto start = [&](int origin) { return (origin * upsampling + 0.5) * scale - 0.5; };
  cv::Mat1f intensity;
  cv::warpAffine(survey.reference, intensity, cv::Matx23d(scale, 0, start(tile.x), 0, scale, start(tile.y)),
                 tile.size() * upsampling, cv::INTER_LINEAR | cv::WARP_INVERSE_MAP, cv::BORDER_REPLICATE);
  std::vector<Complex> image(intensity.total());
  std::transform(intensity[0], intensity[0] + image.size(), image.begin(), [&](float value) {
    return std::sqrt(std::max(0.0F, value / static_cast<float>(survey.white)));
  });
  return image;
}

/// Bright, and without detail in brightfield or darkfield. Smooth changes are the lighting's own.
bool is_empty(const Survey& survey, const cv::Rect& tile) {
  const cv::Rect area = survey.binned(tile);
  const auto detail = [&](const cv::Mat1f& image) {
    cv::Mat1f smooth;
    cv::blur(image(area), smooth, {3, 3});
    return cv::norm(image(area), smooth, cv::NORM_INF) / survey.white;
  };
  return cv::mean(survey.reference(area))[0] > 0.6 * survey.white && detail(survey.reference) < 0.04 &&
         detail(survey.scatter) < 2e-3;
}

Record record_of(const TileOutcome& outcome, std::vector<Complex> image, const Survey& survey) {
  TileRecord record{.status = outcome.status,
                    .digest = survey.digest,
                    .history = outcome.history,
                    .image = std::move(image),
                    .pupil = outcome.pupil};
  std::ranges::copy(outcome.aberration.zernike, record.zernike.begin());
  double misfits = 0;
  int measured = 0;
  for (int j = 0; j < length(outcome.sums); ++j) {
    const FrameSums& sums = outcome.sums[j];
    if (outcome.frames[j].use != FrameUse::measure || !(sums.power > 0)) continue;
    misfits += sums.misfit_at_best_gain() / sums.data_power();
    ++measured;
  }
  if (measured > 0 && std::isfinite(misfits)) record.held_out_misfit = misfits / measured;
  return to_record(std::move(record));
}

bool all_finite(const std::vector<Complex>& image) {
  return cv::checkRange(cv::Mat(image), true, nullptr, -1e4, 1e4);
}

}  // namespace

OpenStack::OpenStack(const DatasetContents& dataset, int at_position, int of_channel,
                     const fs::path& scratch_folder, Run& run)
    : position(at_position),
      channel(of_channel),
      stack{staged(dataset.stack(channel, position).frames, MemoryPlan(run.memory_bytes()).staging,
                   scratch_folder, run),
            dataset.stack(channel, position).dark},
      microscope(dataset.info, channel),
      survey(survey_stack(dataset, stack, microscope, run)) {}

void solve_stack(const OpenStack& open, const Illumination& light, const Layout& layout,
                 const std::vector<int>& tiles, const ReconstructionOptions& options, const Backend& backend,
                 Journal& journal, ReconstructionSummary& summary, Run& run) {
  const TileGrid& grid = layout.grid;
  const MemoryPlan memory(run.memory_bytes());
  const TileFactory factory(open.stack, open.survey, light, recipe_of(options), grid.area, options.skip_leds);
  const TileShape shape = factory.shape(grid.size, layout.upsampling);
  SolverPool pool(backend, shape, std::max(length(tiles), std::min(kMaxProbes, grid.count())), memory.solvers,
                  run);
  const SharedModel shared = learn_shared(factory, grid, pool, run);

  const int first_key = layout.first_key(open.position, open.channel);
  const PupilModel pupil_model(shape.size);
  const auto keep_unsolved = [&](int tile, TileStatus status) {
    TileOutcome outcome;
    outcome.status = status;
    outcome.aberration = shared.pupil.at(factory.position(grid.tile(tile)));
    outcome.pupil = pupil_model.sample(outcome.aberration).value;
    journal.append(
        first_key + tile,
        record_of(outcome, plain_image(open.survey, grid.tile(tile), layout.upsampling), open.survey));
  };
  std::vector<int> to_solve;
  for (const int tile : tiles) {
    if (options.skip_empty && is_empty(open.survey, grid.tile(tile))) {
      keep_unsolved(tile, TileStatus::empty);
    } else {
      to_solve.push_back(tile);
    }
  }

  run.stage("solve", length(to_solve));
  BandReader reader(open.stack.frames, grid, to_solve, memory.band);
  const SolvePlan plan{.recipe = factory.recipe, .passes = options.iterations};
  std::atomic<long long> updates = 0;
  std::atomic<int> flagged = 0;
  const auto problem = [&](int i) {
    return factory.problem(grid.tile(to_solve[i]), shared,
                           [&reader, tile = to_solve[i]](int led) { return reader.read(tile, led); });
  };
  pool.for_each_batch(length(to_solve), problem, [&](BatchSolver& solver, int first) {
    const std::vector<TileOutcome> outcomes = solver.solve(plan);
    auto images = solver.images();
    for (int i = 0; i < length(outcomes); ++i) {
      const int tile = to_solve[first + i];
      const bool failed =
          outcomes[i].status == TileStatus::failed || outcomes[i].updates == 0 || !all_finite(images[i]);
      if (failed) {
        keep_unsolved(tile, TileStatus::failed);
      } else {
        journal.append(first_key + tile, record_of(outcomes[i], std::move(images[i]), open.survey));
      }
      updates += outcomes[i].updates;
      flagged += failed || outcomes[i].status != TileStatus::converged ? 1 : 0;
    }
    run.advance(length(outcomes));
  });
  summary.updates += updates;
  summary.flagged_tiles += flagged;
  if (flagged > 0) {
    run.warn(
        fmt::format("{} tiles diverged, and were retried or left unresolved (see /tiles/status or the "
                    "report); check the pose and the exposure",
                    flagged.load()));
  }
}

}  // namespace arcfpm
