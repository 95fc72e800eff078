#include "tiles/block_factory.hpp"

#include <opencv2/core.hpp>

#include "support/numbers.hpp"
#include "tiles/drift.hpp"
#include "tiles/pupil_edge.hpp"

namespace arcfpm {
namespace {

/// Of a block's side.
constexpr double kBlockOverlap = 1.0 / 8;
/// The window over the grid: what the narrower of the CPU's two transforms holds, and what both do.
constexpr double kBlockFill = 0.675;
constexpr double kFullBlockFill = 0.96;
/// Of the NA: the blur of a large LED, and room for the edge search.
constexpr double kUsualBlur = 0.04;
constexpr double kSofterRoom = 1.5;
/// Of the Fresnel width: the blur from which a source is taken in two halves.
constexpr double kWideSource = 0.35;
/// Frames in all, and of them those nearest to the axis, which give the amplitude.
constexpr int kBlockFrames = 20;
constexpr int kAxialFrames = 4;
constexpr int kBlockPasses = 18;

/// In camera pixels, for an optical band that reaches `cutoff` cycles per pixel.
int block_side(double cutoff, int grid) {
  const double filling = kBlockFill * grid / (2 * cutoff);
  // Resampling would blur frames that are not oversampled.
  if (filling < 1.15 * grid && 2 * cutoff < kFullBlockFill) return grid;
  int side = floor_to_int(filling);
  while (side != cv::getOptimalDFTSize(side)) --side;
  return side;
}

}  // namespace

BlockFactory::BlockFactory(const TileFactory& tiles, const cv::Rect& area, int most_samples)
    : tiles_(&tiles) {
  const Illumination& light = tiles.light;
  edge_width_ = edge_width_of(light, tiles.edge_blur);
  // A small block's spectrum is too coarse to tell the halves apart.
  if (most_samples > kMinBlockGrid && tiles.edge_blur > kWideSource * light.fresnel_width()) modes_ = 4;
  const TileOptics optics = block_optics();
  int samples = kMinBlockGrid;
  int side = 0;
  for (;; samples *= 2) {
    side = block_side(optics.cutoff + optics.edge_width / 2, samples);
    margin_ = round_to_int(kMarginShare * side);
    if (samples >= most_samples || side - 2 * margin_ >= std::max(area.width, area.height)) break;
  }
  grid_ = cover(area, side - 2 * margin_, round_to_int(kBlockOverlap * side));
  // A block that is larger than the area is centred on it.
  if (grid_.size > area.width) grid_.lefts[0] -= (grid_.size - area.width) / 2;
  if (grid_.size > area.height) grid_.tops[0] -= (grid_.size - area.height) / 2;
  const double half_diagonal_mm =
      light.microscope().pixel_mm *
      std::hypot(std::min(grid_.size, area.width), std::min(grid_.size, area.height)) / 2;
  arc_reach_ = std::abs(wavefront_curvature(light.pose())) * half_diagonal_mm + edge_width_ / 2 +
               2 * light.fresnel_width();
  make_shape(side, samples);
}

TileOptics BlockFactory::block_optics() const {
  TileOptics optics = tile_optics(tiles_->light);
  // Without an arc to show it, the source may be of any usual size.
  const double widest =
      tiles_->edge_blur > 0 ? kSofterRoom * edge_width_ : kWidthPerSigma * kUsualBlur * tiles_->light.na();
  optics.edge_width = widest * tiles_->light.microscope().pixels_per_na(1);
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
  // There is room for the edge search, and for blocks between those of the grid.
  optics.max_shift = farthest * light.microscope().pixels_per_na(1) + 0.1 * optics.cutoff +
                     (optics.modes > 2 ? optics.edge_width / 4 : 0) + 2 * std::abs(optics.curvature) * side;
  shape_ = make_block_shape(optics, side, samples, margin_, std::min<int>(kBlockFrames, light.frame_count()),
                            tiles_->recipe);
}

cv::Rect BlockFactory::around(const cv::Rect& tile) const {
  const auto origin = [&](int start, const std::vector<int>& origins) {
    return std::clamp(start + (tile.width - grid_.size) / 2, origins.front(), origins.back());
  };
  return {origin(tile.x, grid_.lefts), origin(tile.y, grid_.tops), grid_.size, grid_.size};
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

TileProblem BlockFactory::problem(const cv::Rect& block, const SharedModel& shared) const {
  const cv::Rect measured = block & grid_.area;
  const cv::Rect window(block.x - margin_, block.y - margin_, shape_.size.camera, shape_.size.camera);
  const std::vector<int> leds = choose_frames(block);
  const double pixels_per_na = tiles_->light.microscope().pixels_per_na(shape_.size.camera);
  const float width =
      std::clamp(static_cast<float>(edge_width_ * pixels_per_na), kSharpEdge, shape_.size.edge_width);
  TileProblem problem;
  problem.aberration = shared.pupil.at(tiles_->position(measured));
  for (const int led : leds) {
    const double depth = inside(led, block);
    const Vec2 shift = tile_shift(tiles_->light, led, window);
    tiles_->add_plain_frame(problem, led, shift, depth > -arc_reach_, shared);
    FramePrior& frame = problem.frames.back();
    const Mode whole{static_cast<float>(shift.x()), static_cast<float>(shift.y()), 1, width};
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
  displace(problem, shared.drift, tiles_->light.frame_count(), window.width);
  tiles_->attach_pixels(problem, window, measured);
  return problem;
}

SolvePlan BlockFactory::plan() const {
  return {.recipe = tiles_->recipe, .passes = kBlockPasses, .fit_edge = true};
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
