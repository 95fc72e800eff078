#include "pipeline/stack_solver.hpp"

#include <fmt/format.h>

#include <opencv2/imgproc.hpp>

#include "field/band_reader.hpp"
#include "field/relief.hpp"
#include "frames/checks.hpp"
#include "frames/staging.hpp"
#include "model/block_image.hpp"
#include "model/pupil_edge.hpp"
#include "model/weak_object.hpp"
#include "pipeline/block_stage.hpp"
#include "store/tile_record.hpp"
#include "support/numbers.hpp"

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

std::optional<double> held_out_misfit(const TileOutcome& outcome) {
  double misfits = 0;
  int measured = 0;
  for (int j = 0; j < length(outcome.sums); ++j) {
    const FrameSums& sums = outcome.sums[j];
    if (outcome.frames[j].use != FrameUse::measure || !(sums.power > 0)) continue;
    misfits += sums.misfit_at_best_gain() / sums.data_power();
    ++measured;
  }
  if (measured == 0 || !std::isfinite(misfits)) return std::nullopt;
  return misfits / measured;
}

bool all_finite(const std::vector<Complex>& image) {
  return cv::checkRange(cv::Mat(image), true, nullptr, -1e4, 1e4);
}

/// Those of a tile as it is stored, which depend on no stack's frames.
TileSizes kept_sizes(const Illumination& light, const Layout& layout) {
  TileOptics optics = tile_optics(light);
  optics.with_margin = light.is_multiplexed();
  return make_shape(optics, layout.grid.size, layout.upsampling, 1, {}).size;
}

/// For a tile that is loaded more than once: a band is read only once.
RawReader remembering(RawReader read, int frames) {
  return [read = std::move(read), kept = std::make_shared<std::vector<cv::Mat>>(frames)](int frame) {
    if (kept->at(frame).empty()) kept->at(frame) = read(frame).clone();
    return kept->at(frame);
  };
}

/// The stages of one stack after its check.
class StackSolver {
 public:
  StackSolver(const TileFactory& factory, const CheckedField& checked, const Layout& layout, int first_key,
              Journal& journal, Solvers& solvers, Run& run)
      : factory_(factory),
        field_(checked.field),
        quality_(checked.quality),
        layout_(layout),
        first_key_(first_key),
        journal_(journal),
        solvers_(solvers),
        run_(run),
        growth_(factory.growth(layout.grid, field_)),
        solved_(grown(layout.grid, growth_)),
        shape_(factory.shape(solved_.size, layout.upsampling)),
        kept_pupil_(kept_sizes(factory.light, layout)) {
    if (!factory.patterns)
      blocks_.emplace(factory, layout.grid.area, first_key / layout.grid.count(), journal);
  }

  /// `reliefs`, here and below, has one for each tile or none.
  void solve_blocks(const std::vector<int>& tiles, std::span<const Relief> reliefs) {
    std::vector<FocusedArea> areas;
    for (int i = 0; i < length(tiles); ++i) {
      if (reliefs.empty()) areas.push_back({solved_.tile(tiles[i])});
      for (int k = 0; !reliefs.empty() && k < length(reliefs[i].planes()); ++k)
        areas.push_back({solved_.tile(tiles[i]), reliefs[i].planes()[k]});
    }
    blocks_->solve(areas, field_, solvers_, run_);
  }

  std::vector<Relief> reliefs_of(const std::vector<int>& tiles) const {
    std::vector<cv::Rect> areas(tiles.size());
    std::ranges::transform(tiles, areas.begin(), [&](int tile) { return solved_.tile(tile); });
    return reliefs_in(areas);
  }

  /// Whether the focus changes within tiles, by some that are the same for all shards.
  bool has_relief(const std::vector<cv::Rect>& samples) {
    if (samples.empty() || growth_ > 0 || !blocks_->has_room_for_planes()) return false;
    std::vector<FocusedArea> areas(samples.size());
    std::ranges::transform(samples, areas.begin(), [](const cv::Rect& area) { return FocusedArea{area}; });
    if (factory_.recipe.slow_phase) blocks_->solve(areas, field_, solvers_, run_);
    return 4 * std::ranges::count_if(reliefs_in(samples), &Relief::is_uneven) >= length(samples);
  }

  std::vector<Relief> reliefs_in(const std::vector<cv::Rect>& areas) const {
    run_.stage("relief");
    return measure_reliefs(
        factory_, areas, field_, [&](const cv::Rect& part) { return blocks_->image({part}); }, solvers_);
  }

  void solve_tiles(const std::vector<int>& tiles, std::span<const Relief> reliefs, const SolvePlan& plan) {
    run_.stage("solve", length(tiles));
    const MemoryPlan memory(run_.memory_bytes());
    BandReader reader(factory_.stack.frames, solved_, tiles, memory.band,
                      memory.seams(factory_.stack.frames));
    std::vector<ComplexImage> starts(tiles.size());
    const auto problem = [&](int i) {
      RawReader read = [&reader, tile = tiles[i]](int frame) { return reader.read(tile, frame); };
      if (!reliefs.empty()) read = remembering(std::move(read), factory_.stack.frames.count);
      TileProblem made = factory_.problem(solved_.tile(tiles[i]), field_, std::move(read));
      if (factory_.patterns) {
        const cv::Rect window = solved_.tile(tiles[i]);
        TileFactory::start_from(made, shape_,
                                WeakObject(factory_, window, made.aberration, kStartDamping).image(window));
        return made;
      }
      if (reliefs.empty()) starts[i] = blocks_->image({solved_.tile(tiles[i])});
      TileFactory::start_from(made, shape_, starts[i]);
      return made;
    };
    solvers_.for_each_batch(
        shape_, length(tiles), problem,
        [&](BatchSolver& solver, int first) {
          for (int i = 0; i < length(solver.problems()); ++i)
            reader.forgo(tiles[first + i], shape_.size.frames - solver.frames_needed());
          const auto start = [&](int i, int plane) {
            return blocks_->image({solved_.tile(tiles[first + i]), plane});
          };
          auto solved = reliefs.empty() ? SolvedTiles{solver.solve(plan), solver.images()}
                                        : solve_planes(solver, shape_, reliefs.subspan(first), start, plan);
          for (int i = 0; i < length(solved.images); ++i) {
            keep_solved(tiles[first + i], solved.outcomes[i], solved.images[i],
                        std::exchange(starts[first + i], {}));
          }
          run_.advance(length(solved.images));
        },
        reliefs.empty() ? 1 : 3);
  }

  void solve_linearly(const std::vector<int>& tiles) {
    run_.stage("solve", length(tiles));
    TileOutcome outcome;
    outcome.aberration = factory_.aberration(factory_.stack.frames.area(), field_);
    solve_weak_tiles(factory_, layout_.grid, tiles, layout_.upsampling, outcome.aberration,
                     [&](int tile, std::vector<Complex> image) {
                       keep(tile, outcome, std::move(image));
                       run_.advance();
                     });
  }

  void keep_unsolved(int tile, TileStatus status) {
    const cv::Rect area = layout_.grid.tile(tile);
    TileOutcome outcome;
    outcome.status = status;
    outcome.aberration = factory_.aberration(area, field_);
    keep(tile, outcome, plain_image(factory_.survey, area, layout_.upsampling));
  }

  std::atomic<long long> updates = 0;
  std::atomic<int> flagged = 0;

 private:
  [[nodiscard]] double longest_period_mm(const cv::Rect& area) const {
    if (blocks_) return blocks_->longest_period_mm(area);
    const Illumination& light = factory_.light;
    std::vector<bool> lit(light.led_count(), false);
    for (int frame = 0; frame < light.frame_count(); ++frame) {
      for (const Lamp& lamp : light.lamps(frame))
        lit[lamp.led] = lit[lamp.led] || !factory_.is_held_out(frame);
    }
    const double blur = std::hypot(factory_.patterns->edge_width() / 2, light.fresnel_width());
    return std::min(area.width * light.microscope().pixel_mm,
                    longest_grating_mm(light, centre_of(light.microscope(), area), blur,
                                       [&](int led, double) { return lit[led]; }));
  }

  void keep_solved(int tile, const TileOutcome& outcome, std::vector<Complex>& pixels,
                   const ComplexImage& start) {
    const bool failed = outcome.status == TileStatus::failed || outcome.updates == 0 || !all_finite(pixels);
    updates += outcome.updates;
    flagged += failed || outcome.status != TileStatus::converged ? 1 : 0;
    if (failed) return keep_unsolved(tile, TileStatus::failed);
    ComplexImage image = as_square(pixels);
    if (!start.empty()) restore_slow_phase(image, start, shape_.size.pupil_radius);
    if (growth_ == 0) return keep(tile, outcome, std::move(pixels));
    const int margin = growth_ * layout_.upsampling;
    image = image(cv::Rect(margin, margin, image.cols - 2 * margin, image.rows - 2 * margin)).clone();
    keep(tile, outcome, {image[0], image[0] + image.total()});
  }

  void keep(int tile, const TileOutcome& outcome, std::vector<Complex> image) {
    const bool own_pupil = growth_ == 0 && !outcome.pupil.empty();
    TileRecord record{.status = outcome.status,
                      .digest = factory_.survey.digest,
                      .history = outcome.history,
                      .held_out_misfit = held_out_misfit(outcome),
                      .longest_period_m = 1e-3 * longest_period_mm(layout_.grid.tile(tile)),
                      .white = factory_.survey.white,
                      .quality = quality_,
                      .image = std::move(image),
                      .pupil = own_pupil ? outcome.pupil : kept_pupil_.sample(outcome.aberration).value};
    std::ranges::copy(outcome.aberration, record.zernike.begin());
    journal_.append(first_key_ + tile, to_record(std::move(record)));
  }

  const TileFactory& factory_;
  const Field& field_;
  const StackQuality& quality_;
  const Layout& layout_;
  int first_key_;
  Journal& journal_;
  Solvers& solvers_;
  Run& run_;
  /// Far out of focus, tiles are solved larger than they are kept.
  int growth_;
  TileGrid solved_;
  TileShape shape_;
  PupilModel kept_pupil_;
  /// Multiplexed frames have none.
  std::optional<BlockStage> blocks_;
};

}  // namespace

OpenStack::OpenStack(const DatasetContents& dataset, int at_position, int of_channel,
                     const std::optional<fs::path>& scratch_folder, Run& run)
    : position(at_position),
      channel(of_channel),
      stack{staged(dataset.stack(channel, position).frames, MemoryPlan(run.memory_bytes()).staging,
                   scratch_folder, run),
            dataset.stack(channel, position).dark, dataset.stack(channel, position).flat},
      microscope(dataset.info, channel),
      survey(survey_stack(dataset, stack, microscope, run)) {}

void leave_out_stack(const Illumination& light, const Layout& layout, int first_key,
                     const std::vector<int>& tiles, Journal& journal) {
  const TileSizes size = kept_sizes(light, layout);
  const TileRecord record{
      .status = TileStatus::empty,
      .quality = StackQuality{.doubts = {"all frames are black, and it is left out; image it again"}},
      .image = std::vector<Complex>(volume(size.image, size.image)),
      .pupil = PupilModel(size).sample(ZernikeVector::Zero()).value};
  for (const int tile : tiles) journal.append(first_key + tile, to_record(record));
}

void solve_stack(const OpenStack& open, const Scene& scene, CheckedField checked, const Layout& layout,
                 const std::vector<int>& tiles, const ReconstructionOptions& options, Journal& journal,
                 ReconstructionSummary& summary) {
  Run& run = scene.run;
  const TileGrid& grid = layout.grid;
  const TileFactory factory = scene.factory(checked.instrument);
  const Illumination& light = factory.light;
  const bool linear = is_linear(light, options);
  for (const std::string& doubt : checked.quality.doubts) run.warn(doubt);
  if (light.is_multiplexed() && light.lacks_darkfield()) {
    checked.quality.doubts.push_back(
        std::string("differential phase contrast has no frame to spare for a test, and its phase is only as "
                    "right as the stated source") +
        (linear ? "; the specimen is taken to be weak and in focus" : ""));
  }
  if (const Vec2 drift_um = 1e3 * light.microscope().pixel_mm * checked.field.drift; !drift_um.isZero()) {
    run.info(fmt::format(
        "the specimen drifted by {:.2f}, {:.2f} um along x and y; it is shown where it was halfway",
        drift_um.x(), drift_um.y()));
  }
  for (const Finding& finding : check_data(open.stack, open.survey, light, checked.confirmed)) {
    run.warn(finding.text);
    if (finding.harmful) checked.quality.doubts.push_back(finding.text);
  }
  journal.append(kWarningsKey, {run.warnings()});
  checked.field.focus.add(ZernikeVector::Unit(kDefocusTerm) * 1e-3 * options.focus_um /
                          defocus_distance(1, light.na(), light.microscope().wavelength_mm));
  // A tile that followed its own focus would undo the offset.
  PupilLearning own_focus = options.focus_um == 0 ? tile_learning(factory.recipe) : PupilLearning::none;
  // A tile of multiplexed frames is far larger than a probe, and knows its pupil better.
  if (factory.patterns && own_focus == PupilLearning::focus) own_focus = PupilLearning::low_orders;
  StackSolver solver(factory, checked, layout, layout.first_key(open.position, open.channel), journal,
                     scene.solvers, run);
  std::vector<int> to_solve;
  for (const int tile : tiles) {
    if (options.skip_empty && is_empty(open.survey, grid.tile(tile))) {
      solver.keep_unsolved(tile, TileStatus::empty);
    } else {
      to_solve.push_back(tile);
    }
  }
  if (linear) return solver.solve_linearly(to_solve);
  if (factory.recipe.slow_phase) solver.solve_blocks(to_solve, {});
  std::vector<Relief> reliefs;
  if (own_focus != PupilLearning::none && !to_solve.empty() && solver.has_relief(checked.uneven_tiles)) {
    run.info("the focus changes within tiles, so each is solved for several planes, which takes longer");
    reliefs = solver.reliefs_of(to_solve);
    if (factory.recipe.slow_phase) solver.solve_blocks(to_solve, reliefs);
  }
  solver.solve_tiles(to_solve, reliefs,
                     {.recipe = factory.recipe, .passes = options.iterations, .pupil = own_focus});

  const int flagged = solver.flagged;
  summary.updates += solver.updates;
  summary.flagged_tiles += flagged;
  if (flagged > 0) {
    run.warn(
        fmt::format("{} tiles diverged, and were retried or left unresolved (see /tiles/status or the "
                    "report); check the pose and the exposure",
                    flagged));
  }
}

}  // namespace arcfpm
