#include "model/block_factory.hpp"

#include <opencv2/core.hpp>

#include "model/pupil_edge.hpp"
#include "support/numbers.hpp"

namespace arcfpm {
namespace {

/// The window over the grid. Slow phase needs the field itself, and not all of its intensity's detail.
constexpr double kBlockFill = 0.96;
/// Room for the edge to grow softer than the instrument has it.
constexpr double kSofterRoom = 1.5;
/// Of the Fresnel width: the blur from which a source is taken in two halves.
constexpr double kWideSource = 0.35;
/// Frames in all, and of them those nearest to the axis, which give the amplitude.
constexpr int kBlockFrames = 12;
constexpr int kAxialFrames = 2;
constexpr int kMinBlockGrid = 128;
/// Before the last, which cools. More would mostly turn what the model gets wrong about the arcs into phase.
constexpr int kBlockPasses = 7;

/// In camera pixels, for an optical band that reaches `cutoff` cycles per pixel.
int block_side(double cutoff, int grid) {
  const double filling = kBlockFill * grid / (2 * cutoff);
  // Resampling would blur frames that are not oversampled.
  if (filling < 1.15 * grid && 2 * cutoff < kBlockFill) return grid;
  int side = floor_to_int(filling);
  while (side != cv::getOptimalDFTSize(side)) --side;
  return side;
}

}  // namespace

BlockFactory::BlockFactory(const TileFactory& tiles, const cv::Rect& area) : tiles_(&tiles) {
  const Illumination& light = tiles.light;
  edge_width_ = edge_width_of(light, tiles.instrument.source_blur);
  if (tiles.instrument.source_blur > kWideSource * light.fresnel_width()) modes_ = 4;
  const TileOptics optics = block_optics();
  int samples = kMinBlockGrid;
  int side = 0;
  for (;; samples *= 2) {
    side = block_side(optics.cutoff + optics.edge_width / 2, samples);
    margin_ = round_to_int(kMarginShare * side);
    if (samples >= kMaxGrid || side - 2 * margin_ >= std::max(area.width, area.height)) break;
  }
  grid_ = cover(area, side - 2 * margin_, margin_);
  // A block that is larger than the area is centred on it.
  if (grid_.size > area.width) grid_.lefts[0] -= (grid_.size - area.width) / 2;
  if (grid_.size > area.height) grid_.tops[0] -= (grid_.size - area.height) / 2;
  const double half_side_mm =
      light.microscope().pixel_mm * std::min(grid_.size, std::max(area.width, area.height)) / 2;
  arc_reach_ = std::abs(wavefront_curvature(light.pose())) * half_side_mm + edge_width_ / 2 +
               2 * light.fresnel_width();
  make_shape(side, samples);
}

TileOptics BlockFactory::block_optics() const {
  const Layering& layering = tiles_->layering;
  TileOptics optics =
      tile_optics(tiles_->light, inner_layering(layering, tiles_->light, layering.depth_mm()));
  optics.edge_width = kSofterRoom * edge_width_ * tiles_->light.microscope().pixels_per_na(1);
  optics.modes = modes_;
  return optics;
}

void BlockFactory::make_shape(int side, int samples) {
  const Illumination& light = tiles_->light;
  double farthest = light.na();
  for (int i = 0; i < grid_.count(); ++i) {
    const cv::Rect block = grid_.tile(i);
    for (const int led : choose_frames(block)) farthest = std::max(farthest, light.na() - inside(led, block));
  }
  TileOptics optics = block_optics();
  // There is room for the arcs to be followed.
  optics.max_shift = farthest * light.microscope().pixels_per_na(1) + 0.1 * optics.cutoff +
                     (optics.modes > 2 ? optics.edge_width / 4 : 0);
  shape_ = make_block_shape(optics, side, samples, margin_, std::min<int>(kBlockFrames, light.frame_count()),
                            tiles_->recipe);
}

double BlockFactory::inside(int led, const cv::Rect& block) const {
  const Illumination& light = tiles_->light;
  return light.na() - light.incidence(led, centre_of(light.microscope(), block)).norm();
}

std::vector<int> BlockFactory::choose_frames(const cv::Rect& block) const {
  const int count = tiles_->light.frame_count();
  std::vector<double> depths(count);
  for (int led = 0; led < count; ++led) depths[led] = inside(led, block);
  const std::vector<int> outwards = sorted_indices(count, [&](int led) { return -depths[led]; });
  std::vector<double> costs(count);
  for (int i = 0; i < count; ++i) {
    const int led = outwards[i];
    // On the dark side there is no direct light for the phase to beat against.
    costs[led] = i < kAxialFrames ? -1 : depths[led] > 0 ? depths[led] : -2 * depths[led];
  }
  std::vector<int> chosen = sorted_indices(count, [&](int led) { return costs[led]; });
  chosen.resize(std::min<int>(kBlockFrames, count));
  std::ranges::stable_sort(chosen, {}, [&](int led) { return -depths[led]; });
  return chosen;
}

bool BlockFactory::has_arcs(const cv::Rect& block) const {
  return std::ranges::any_of(choose_frames(block), [&](int led) {
    return std::abs(inside(led, block)) < arc_reach_ && !tiles_->survey.frames[led].dead;
  });
}

TileProblem BlockFactory::problem(const cv::Rect& block, const Field& field) const {
  const cv::Rect measured = block & grid_.area;
  const cv::Rect window(block.x - margin_, block.y - margin_, shape_.size.camera, shape_.size.camera);
  const std::vector<int> leds = choose_frames(block);
  TileProblem problem;
  problem.aberration = tiles_->aberration(measured, field);
  problem.models_arcs = true;
  for (const int led : leds) {
    const double depth = inside(led, block);
    const Vec2 shift = tile_shift(tiles_->light, led, window);
    tiles_->add_plain_frame(problem, led, window, depth > -arc_reach_, field);
    FramePrior& frame = problem.frames.back();
    const Mode whole{static_cast<float>(shift.x()), static_cast<float>(shift.y()), 1,
                     std::max(kSharpEdge, static_cast<float>(shape_.size.edge_width / kSofterRoom))};
    std::vector<Mode> modes{whole};
    if (std::abs(depth) < arc_reach_) {
      frame.lighting = Lighting::boundary;
      modes = source_modes(whole, shape_.size.modes);
    } else {
      frame.lighting = depth > 0 ? Lighting::brightfield : Lighting::darkfield;
      if (tiles_->contradicts(led, measured, depth > 0)) frame.use = FrameUse::skip;
    }
    if (frame.use == FrameUse::solve && depth > 0) frame.anchor = static_cast<float>(square(depth));
    modes.resize(shape_.size.modes, {.weight = 0});
    problem.modes.insert(problem.modes.end(), modes.begin(), modes.end());
  }
  tiles_->attach_pixels(problem, window, measured);
  return problem;
}

SolvePlan BlockFactory::plan() const {
  Recipe recipe = tiles_->recipe;
  // All of a block's frames are inner ones.
  recipe.inner_passes = true;
  return {.recipe = recipe, .passes = 1, .cooling = 1, .inner_passes = kBlockPasses};
}

ComplexImage BlockFactory::measured_part(std::vector<Complex>& image) const {
  const int margin = margin_ * upsampling();
  const int side = shape_.size.image;
  return ComplexImage(side, side,
                      image.data())(cv::Rect(margin, margin, side - 2 * margin, side - 2 * margin))
      .clone();
}

double BlockFactory::longest_period_mm(const cv::Rect& area, bool with_arcs) const {
  const Illumination& light = tiles_->light;
  const auto counts = [&](int led, double radius) {
    return (with_arcs || radius <= light.na() - arc_reach_) && !tiles_->survey.frames[led].dead &&
           !tiles_->is_held_out(led);
  };
  return longest_grating_mm(light, centre_of(light.microscope(), area),
                            std::hypot(edge_width_ / 2, light.fresnel_width()), counts);
}

}  // namespace arcfpm
