#include "pipeline/stack_solver.hpp"

#include <opencv2/imgproc.hpp>

#include "model/block_image.hpp"
#include "model/planes.hpp"
#include "model/pupil_edge.hpp"
#include "model/tile_content.hpp"
#include "model/tile_evidence.hpp"
#include "model/weak_object.hpp"
#include "store/tile_record.hpp"
#include "support/numbers.hpp"
#include "support/text.hpp"

namespace arcfpm {
namespace {

/// Stands in for a tile that was not solved: the brightfield thumbnail, with a flat phase.
std::vector<Complex> plain_image(const Survey& survey, const cv::Rect& tile, int upsampling) {
  const cv::Rect around = survey.binned(inset(tile, -survey.bin));
  cv::Mat1f coarse;
  cv::sqrt(cv::max(survey.reference(around), 0) / survey.white, coarse);
  const int scale = upsampling * survey.bin;
  cv::Mat1f fine;
  cv::resize(coarse, fine, coarse.size() * scale);
  const cv::Point origin = tile.tl() * upsampling - around.tl() * scale;
  const int side = tile.width * upsampling;
  std::vector<Complex> image(volume(side, side));
  for (int row = 0; row < side; ++row) {
    const float* line = fine[std::clamp(origin.y + row, 0, fine.rows - 1)];
    for (int col = 0; col < side; ++col)
      image[volume(row, side) + col] = line[std::clamp(origin.x + col, 0, fine.cols - 1)];
  }
  return image;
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

}  // namespace

void leave_out_stack(const Illumination& light, const Layout& layout, int first_key,
                     const std::vector<int>& tiles, Journal& journal) {
  const TileSizes size = kept_sizes(light, layout);
  const TileRecord record{.status = TileStatus::empty,
                          .quality = StackQuality{.doubts = {Finding{kBlackStack}}},
                          .evidence = TileEvidence{.dark = ~CellSet{0}},
                          .image = std::vector<Complex>(volume(size.image, size.image)),
                          .pupil = PupilModel(size).sample(ZernikeVector::Zero()).value};
  for (const int tile : tiles) journal.append(first_key + tile, to_record(record));
}

bool is_left_empty(const Survey& survey, const Illumination& light, const cv::Rect& tile,
                   const ReconstructionOptions& options) {
  if (options.skip_empty && is_nearly_bare(survey, tile)) return true;
  return options.iterations == 0 && recipe_of(options).bare_glass && is_bare_glass(survey, light, tile);
}

StackSolver::StackSolver(const SolvingJob& job, std::shared_ptr<const OpenStack> open, const Scene& scene,
                         CheckedField checked, const std::vector<int>& tiles)
    : job_(job),
      open_(std::move(open)),
      checked_(std::move(checked)),
      factory_(scene.factory(checked_.instrument)),
      first_key_(job.layout.first_key(open_->position, open_->channel)),
      growth_(factory_.growth(job.layout.grid, checked_.field)),
      solved_(grown(job.layout.grid, growth_)),
      shape_(factory_.shape(solved_.size, job.layout.upsampling)),
      kept_pupil_(kept_sizes(factory_.light, job.layout)) {
  const TileGrid& grid = job.layout.grid;
  if (!factory_.patterns) blocks_.emplace(factory_, grid.area, first_key_ / grid.count(), job.journal);
  std::vector<char> empty(tiles.size());
  parallel_for(length(tiles), [&](int i) {
    job.run.checkpoint();
    if (!checked_.is_empty && !is_left_empty(open_->survey, factory_.light, grid.tile(tiles[i]), job.options))
      return;
    empty[i] = 1;
    keep_unsolved(tiles[i], TileStatus::empty);
  });
  for (int i = 0; i < length(tiles); ++i) {
    if (empty[i] == 0) tiles_.push_back(tiles[i]);
  }
  if (is_linear(factory_.light, job.options)) solve_linearly();
}

SolvePlan StackSolver::plan() const {
  // A tile that followed its own focus would undo the offset.
  PupilLearning own_focus = job_.options.focus_um == 0 ? tile_learning(factory_.recipe) : PupilLearning::none;
  // A tile of multiplexed frames is far larger than a probe, and knows its pupil better.
  if (factory_.patterns && own_focus == PupilLearning::focus) own_focus = PupilLearning::low_orders;
  return {.recipe = factory_.recipe, .passes = job_.options.iterations, .pupil = own_focus};
}

std::optional<TileList> StackSolver::blocks() const {
  if (!factory_.recipe.slow_phase) return std::nullopt;
  std::vector<FocusedArea> areas(tiles_.size());
  std::ranges::transform(tiles_, areas.begin(), [&](int tile) { return FocusedArea{solved_.tile(tile)}; });
  return blocks_->missing(areas, checked_.field, job_.run);
}

void StackSolver::solve_blocks_under(const std::vector<FocusedArea>& areas) const {
  if (factory_.recipe.slow_phase)
    job_.solvers.solve({blocks_->missing(areas, checked_.field, job_.run)}, "blocks");
}

std::vector<Relief> StackSolver::reliefs_in(const std::vector<cv::Rect>& areas) const {
  std::vector<FocusedArea> in_focus(areas.size());
  std::ranges::transform(areas, in_focus.begin(), [](const cv::Rect& area) { return FocusedArea{area}; });
  solve_blocks_under(in_focus);
  job_.run.stage("relief");
  return measure_reliefs(
      factory_, areas, checked_.field, [&](const cv::Rect& part) { return blocks_->image({part}); },
      job_.solvers);
}

void StackSolver::follow_relief() {
  // These are the same for all shards.
  const std::vector<cv::Rect>& samples = checked_.uneven_tiles;
  if (plan().pupil == PupilLearning::none || tiles_.empty() || samples.empty() || growth_ > 0 ||
      !blocks_->has_room_for_planes() ||
      4 * std::ranges::count_if(reliefs_in(samples), &Relief::is_uneven) < length(samples))
    return;
  job_.run.info(
      about(open_->stack.name,
            "the focus changes within tiles, so each is solved for several planes, which takes longer"));
  open_reader();
  std::vector<cv::Rect> areas(tiles_.size());
  std::ranges::transform(tiles_, areas.begin(), [&](int tile) { return solved_.tile(tile); });
  const std::vector<Relief> reliefs = reliefs_in(areas);
  std::vector<FocusedArea> planes;
  for (int i = 0; i < length(areas); ++i) {
    for (const int plane : reliefs[i].planes()) planes.push_back({areas[i], plane});
  }
  solve_blocks_under(planes);

  job_.run.stage("solve", length(tiles_));
  const auto body = [&](BatchSolver& solver, int first) {
    const auto start = [&](int i, int plane) { return blocks_->image({areas[first + i], plane}); };
    SolvedTiles solved = solve_planes(solver, shape_, std::span(reliefs).subspan(first), start, plan());
    for (int i = 0; i < length(solved.images); ++i)
      keep_solved(tiles_[first + i], solved.outcomes[i], solved.images[i], {});
    job_.run.advance(length(solved.images));
  };
  job_.solvers.for_each_batch(
      shape_, length(tiles_), [&](int i) { return problem(tiles_[i], true); }, body, 3);
  tiles_.clear();
}

void StackSolver::open_reader() {
  const MemoryPlan memory(job_.run.memory_bytes());
  const FrameSource& frames = factory_.stack.frames;
  if (memory.holds(frames)) return;
  reader_ = std::make_unique<BandReader>(frames, solved_, tiles_, memory.bands);
  tiles_ = reader_->order();
}

TileProblem StackSolver::problem(int tile, bool is_loaded_again) {
  const int frames = factory_.stack.frames.count;
  RawReader read;
  if (reader_) read = [this, tile](int frame) { return reader_->read(tile, frame); };
  if (reader_ && is_loaded_again) read = remembering(std::move(read), frames);
  TileProblem made = factory_.problem(solved_.tile(tile), checked_.field, std::move(read));
  if (job_.options.iterations == 0) factory_.drop_silent_frames(made, solved_.tile(tile));
  if (reader_) reader_->forgo(tile, frames - frames_needed(made));
  return made;
}

TileList StackSolver::tiles() {
  open_reader();
  starts_.resize(tiles_.size());
  const auto started = [this](int i) {
    TileProblem made = problem(tiles_[i], false);
    const cv::Rect window = solved_.tile(tiles_[i]);
    TileFactory::start_from(made, shape_,
                            blocks_
                                ? starts_[i] = blocks_->image({window})
                                : WeakObject(factory_, window, made.aberration, kStartDamping).image(window));
    return made;
  };
  return {&shape_, plan(), length(tiles_), started,
          [this](int i, const TileOutcome& outcome, std::vector<Complex>& image) {
            keep_solved(tiles_[i], outcome, image, std::exchange(starts_[i], {}));
          }};
}

void StackSolver::solve_linearly() {
  job_.run.stage("solve", length(tiles_));
  TileOutcome outcome;
  outcome.aberration = factory_.aberration(factory_.stack.frames.area(), checked_.field);
  solve_weak_tiles(factory_, job_.layout.grid, std::exchange(tiles_, {}), job_.layout.upsampling,
                   outcome.aberration, [&](int tile, std::vector<Complex> image) {
                     keep(tile, outcome, std::move(image));
                     job_.run.advance();
                   });
}

double StackSolver::longest_period_mm(const cv::Rect& area) const {
  if (blocks_) return blocks_->longest_period_mm(area);
  const Illumination& light = factory_.light;
  std::vector<bool> lit(light.led_count(), false);
  for (int frame = 0; frame < light.frame_count(); ++frame) {
    for (const Lamp& lamp : light.lamps(frame)) lit[lamp.led] = lit[lamp.led] || !factory_.is_held_out(frame);
  }
  const double blur = std::hypot(factory_.patterns->edge_width() / 2, light.fresnel_width());
  return std::min(area.width * light.microscope().pixel_mm,
                  longest_grating_mm(light, centre_of(light.microscope(), area), blur,
                                     [&](int led, double) { return lit[led]; }));
}

void StackSolver::keep_unsolved(int tile, TileStatus status) {
  const cv::Rect area = job_.layout.grid.tile(tile);
  TileOutcome outcome;
  outcome.status = status;
  outcome.aberration = factory_.aberration(area, checked_.field);
  keep(tile, outcome, plain_image(factory_.survey, area, job_.layout.upsampling));
}

void StackSolver::keep_solved(int tile, const TileOutcome& outcome, std::vector<Complex>& pixels,
                              const ComplexImage& start) {
  const bool failed = outcome.status == TileStatus::failed || outcome.updates == 0 || !is_plausible(pixels);
  updates += outcome.updates;
  flagged += failed || outcome.status != TileStatus::converged ? 1 : 0;
  if (failed) return keep_unsolved(tile, TileStatus::failed);
  std::vector<float> depths;
  if (shape_.size.layers > 1) {
    const LayerFocus focus(shape_, outcome.layers);
    focus_between_layers(shape_, outcome.layers, focus, pixels);
    depths = depths_of(focus, solved_.size, growth_);
  }
  const ComplexImage turns =
      start.empty() ? start : slow_phase_turns(as_square(pixels), start, shape_.size.pupil_radius);
  const auto finished = [&](std::vector<Complex> solved) {
    ComplexImage image = as_square(solved);
    if (!turns.empty()) multiply_by(image, turns);
    if (growth_ == 0) return solved;
    image = image(inset({{0, 0}, image.size()}, growth_ * job_.layout.upsampling)).clone();
    return std::vector(image[0], image[0] + image.total());
  };
  std::vector<std::vector<Complex>> planes(job_.layout.planes());
  for (int plane = 0; plane < length(planes); ++plane)
    planes[plane] = finished(plane_of(shape_, outcome.layers, plane));
  keep(tile, outcome, finished(std::move(pixels)), std::move(planes), std::move(depths));
}

void StackSolver::keep(int tile, const TileOutcome& outcome, std::vector<Complex> image,
                       std::vector<std::vector<Complex>> planes, std::vector<float> depths) {
  const bool own_pupil = growth_ == 0 && !outcome.pupil.empty();
  TileEvidence evidence = evidence_of(factory_, outcome, shape_.size, growth_, as_square(image));
  if (blocks_ && !outcome.cells.empty())
    evidence.arc_residual = blocks_->arc_residual(job_.layout.grid.tile(tile));
  TileRecord record{.status = outcome.status,
                    .digest = factory_.survey.digest,
                    .history = outcome.history,
                    .held_out_misfit = held_out_misfit(outcome),
                    .longest_period_m = 1e-3 * longest_period_mm(job_.layout.grid.tile(tile)),
                    .white = factory_.survey.white,
                    .quality = checked_.quality,
                    .evidence = std::move(evidence),
                    .image = std::move(image),
                    .pupil = own_pupil ? outcome.pupil : kept_pupil_.sample(outcome.aberration).value,
                    .depths = std::move(depths),
                    .planes = std::move(planes)};
  std::ranges::copy(outcome.aberration, record.zernike.begin());
  job_.journal.append(first_key_ + tile, to_record(std::move(record)));
}

}  // namespace arcfpm
