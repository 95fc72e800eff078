#include "tiles/tile_factory.hpp"

#include <opencv2/core.hpp>

#include "frames/arcs.hpp"
#include "support/fail.hpp"
#include "support/numbers.hpp"

namespace arcfpm {
namespace {

constexpr float kNan = std::numeric_limits<float>::quiet_NaN();

// In widths of the boundary. Within kBand of it, pixels are ignored. Its fringes reach to kFringes and come
// from outside the tile, which cannot model them; frames that show them leave object frequencies below kNotch
// alone.
constexpr double kBand = 0.8;
/// On the dark side the edge's tail outshines the specimen, and the solver tends to explain it with a fine
/// grating. Where no other frame would contradict that, the band reaches to kFringes.
constexpr double kDarkBand = 2;
constexpr double kFringes = 5;
constexpr double kNotch = 7;
/// In standard deviations of a dark pixel's noise. A higher one would slow the faintest frames down.
constexpr double kPedestal = 0.5;
/// Grid samples ignored where a tile is cut out of the frames, so that the object is free to wrap around.
constexpr double kFreeMargin = 3;

template <class Pixel>
void copy_unsaturated(const cv::Mat& raw, float saturation, cv::Mat1f& pixels) {
  for (int row = 0; row < raw.rows; ++row) {
    const Pixel* __restrict from = raw.ptr<Pixel>(row);
    float* __restrict to = pixels[row];
    const int cols = raw.cols;
#pragma omp simd
    for (int col = 0; col < cols; ++col) {
      const auto value = static_cast<float>(from[col]);
      to[col] = value < saturation ? value : kNan;
    }
  }
}

/// Whether frames from beyond `darkfield` also see the highest frequencies of the frame at `shift`.
bool far_rim_is_covered(const Vec2& shift, const std::vector<Vec2>& shifts, double radius, double darkfield) {
  return std::ranges::all_of(std::array{-1.0, -0.5, 0.0, 0.5, 1.0}, [&](double turn) {
    const double angle = std::atan2(shift.y(), shift.x()) + turn;
    const Vec2 rim = shift + radius * Vec2(std::cos(angle), std::sin(angle));
    return std::ranges::any_of(
        shifts, [&](const Vec2& other) { return other.norm() > darkfield && (other - rim).norm() < radius; });
  });
}

/// Some frame must set the tile's overall brightness, so without a fully bright one the notch is lifted.
void keep_a_brightness_reference(std::vector<FramePrior>& frames) {
  const auto sets_it = [](const FramePrior& frame) {
    return frame.lighting == Lighting::brightfield && frame.use == FrameUse::solve;
  };
  if (std::ranges::any_of(frames, sets_it)) return;
  for (FramePrior& frame : frames) frame.notch = frame.anchor > 0 ? 0 : frame.notch;
}

}  // namespace

TileFactory::TileFactory(const Stack& frames, const Survey& surveyed, const Illumination& illumination,
                         const Recipe& steps, const cv::Rect& solved, std::vector<int> skipped_leds)
    : stack(frames),
      survey(surveyed),
      light(illumination),
      recipe(steps),
      optics_(tile_optics(light)),
      solved_(solved),
      skipped_leds_(std::move(skipped_leds)),
      edge_width_(std::hypot(
          light.fresnel_width(),
          std::min(Arcs(survey, light.microscope()).edge_blur(light.pose()), 0.08 * light.na()))) {}

TileShape TileFactory::shape(int tile_size, int upsampling) const {
  return make_shape(optics_, tile_size, upsampling, light.frame_count(), recipe);
}

double TileFactory::brightness(int led) const { return survey.white * light.falloff(led); }

Vec2 TileFactory::position(const cv::Rect& tile) const {
  return centre_of(light.microscope(), tile) / light.microscope().point(0, 0).norm();
}

SharedModel TileFactory::first_guess() const {
  SharedModel shared;
  for (int led = 0; led < light.frame_count(); ++led) {
    const FrameSurvey& frame = survey.frames[led];
    const bool dark = recipe.stray_light && frame.bright_share < 0.5;
    shared.gains.push_back(1);
    // The floor is all stray light on empty glass and all specimen in dense tissue.
    shared.stray.push_back(dark ? static_cast<float>(frame.floor / 2 / brightness(led)) : 0);
  }
  return shared;
}

FrameUse TileFactory::use_of(int led, const cv::Rect& tile, double inside, double band) const {
  if (survey.frames[led].dead) return FrameUse::skip;
  // A frame that is bright where the pose says dark, or the reverse, would ruin the tile.
  const double reference = cv::mean(survey.reference(survey.binned(tile)))[0];
  const double lighting = survey.mean_lighting(led, tile);
  if (reference > 0.1 * survey.white &&
      ((inside > band / 2 && lighting < kClearlyDark) || (inside < -band / 2 && lighting > kClearlyBright)))
    return FrameUse::skip;
  return std::ranges::find(skipped_leds_, led) != skipped_leds_.end() ? FrameUse::measure : FrameUse::solve;
}

void TileFactory::clean(const cv::Mat& raw, const cv::Rect& tile, const std::vector<cv::Point>& hot_pixels,
                        float* pixels) const {
  cv::Mat1f whole(tile.height, tile.width, pixels);
  if (raw.size() != tile.size()) whole = kNan;
  cv::Mat1f inside = whole(cv::Rect({0, 0}, raw.size()));
  const auto saturation = static_cast<float>(std::min(survey.saturation, 1e38));
  (raw.depth() == CV_8U    ? copy_unsaturated<std::uint8_t>
   : raw.depth() == CV_16U ? copy_unsaturated<std::uint16_t>
                           : copy_unsaturated<float>)(raw, saturation, inside);
  if (!stack.dark.empty()) inside -= stack.dark(cv::Rect(tile.tl(), raw.size()));
  for (const cv::Point& hot : hot_pixels) {
    const cv::Mat1f around = inside(cv::Rect(hot.x - 1, hot.y - 1, 3, 3) & cv::Rect({0, 0}, raw.size()));
    inside(hot) = 0;
    inside(hot) = static_cast<float>(cv::sum(around)[0] / static_cast<double>(around.total() - 1));
  }
  const int margin =
      std::min(tile.width / 32, round_to_int(kFreeMargin * natural_step(light.microscope().cutoff())));
  if (tile.x > solved_.x) whole.colRange(0, margin) = kNan;
  if (tile.y > solved_.y) whole.rowRange(0, margin) = kNan;
  if (tile.br().x < solved_.br().x) whole.colRange(tile.width - margin, tile.width) = kNan;
  if (tile.br().y < solved_.br().y) whole.rowRange(tile.height - margin, tile.height) = kNan;
}

/// The brightfield/darkfield boundary in pixels of one tile's spectrum.
struct TileFactory::Boundary {
  double radius;
  double width;
  /// How far a wave vector changes from the tile's centre to its edge.
  double half_sweep;
  /// Pixels this near to the boundary, on its bright side, are ignored.
  double band;

  [[nodiscard]] double fringes() const { return kFringes * width; }
  [[nodiscard]] Lighting lighting(double inside) const {
    if (std::abs(inside) < fringes() + half_sweep) return Lighting::boundary;
    return inside > 0 ? Lighting::brightfield : Lighting::darkfield;
  }
};

TileFactory::Boundary TileFactory::boundary_in(const cv::Rect& tile) const {
  const double scale = light.microscope().pixels_per_na(tile.width);
  // Never less than what the tile can resolve.
  const double width = std::max(edge_width_ * scale, 0.8);
  return {light.na() * scale, width, std::abs(optics_.curvature) * square(tile.width) / 2,
          (recipe.boundary_frames ? kBand : 0.8 * kFringes) * width};
}

std::vector<Vec2> TileFactory::shifts_in(const cv::Rect& tile) const {
  // Only a tile far larger than the frames can ask for more.
  const double reach = optics_.max_shift * tile.width;
  std::vector<Vec2> shifts(light.frame_count());
  for (int led = 0; led < length(shifts); ++led)
    shifts[led] = tile_shift(light, led, tile).cwiseMin(reach).cwiseMax(-reach);
  return shifts;
}

void TileFactory::add_frame(TileProblem& problem, int led, const cv::Rect& tile, const Boundary& boundary,
                            const std::vector<Vec2>& shifts, const SharedModel& shared) const {
  const auto [radius, width, half_sweep, band] = boundary;
  const double pedestal = kPedestal * survey.noise + 1e-7 * survey.white;
  const double per_count = 1 / (brightness(led) * survey.frames[led].exposure);
  const double inside = radius - shifts[led].norm();
  FramePrior frame{.led = led,
                   .lighting = boundary.lighting(inside),
                   .use = use_of(led, tile, inside, band),
                   .gain = shared.gains[led],
                   .pedestal = static_cast<float>(pedestal * per_count),
                   .stray = inside < 0 ? shared.stray[led] : 0};
  if (frame.lighting == Lighting::boundary && recipe.boundary_frames)
    frame.notch = static_cast<float>(square(kNotch * width));
  if (frame.use == FrameUse::solve && inside > 0) frame.anchor = static_cast<float>(square(inside));
  const bool checked =
      frame.lighting != Lighting::boundary ||
      far_rim_is_covered(shifts[led], shifts, radius, radius + boundary.fringes() + half_sweep);
  const double dark_band = checked ? std::max(band, kDarkBand * width) : boundary.fringes();
  if (inside + 1.5 * half_sweep < band && 1.5 * half_sweep - inside < dark_band) frame.use = FrameUse::skip;
  problem.frames.push_back(frame);
  problem.input.frames.push_back({static_cast<float>(per_count),
                                  static_cast<float>((pedestal - survey.offset) * per_count),
                                  static_cast<float>(shifts[led].x()), static_cast<float>(shifts[led].y()),
                                  static_cast<float>(band), static_cast<float>(dark_band)});
}

std::function<void(int, float*)> TileFactory::reader(const cv::Rect& tile, const std::vector<int>& order,
                                                     std::function<cv::Mat(int)> read) const {
  std::vector<cv::Point> hot_pixels;
  for (const cv::Point& hot : survey.hot_pixels) {
    if (tile.contains(hot)) hot_pixels.push_back(hot - tile.tl());
  }
  if (!read) read = [this, tile](int led) { return stack.frames.read(led, tile & stack.frames.area()); };
  return [this, tile, order, hot_pixels, read](int frame, float* pixels) {
    clean(read(order[frame]), tile, hot_pixels, pixels);
  };
}

TileProblem TileFactory::problem(const cv::Rect& tile, const SharedModel& shared,
                                 std::function<cv::Mat(int)> read) const {
  ARCFPM_CHECK(tile.width == tile.height && length(shared.gains) == light.frame_count());
  const Boundary boundary = boundary_in(tile);
  const std::vector<Vec2> shifts = shifts_in(tile);
  const std::vector<int> order = sorted_indices(length(shifts), [&](int led) { return shifts[led].norm(); });
  TileProblem problem{.input = {.frames = {}, .read = reader(tile, order, std::move(read))},
                      .frames = {},
                      .aberration = shared.pupil.at(position(tile))};
  for (const int led : order) add_frame(problem, led, tile, boundary, shifts, shared);
  keep_a_brightness_reference(problem.frames);
  return problem;
}

std::vector<cv::Rect> TileFactory::textured_tiles(const TileGrid& grid, int cells) const {
  const int across = std::min(cells, grid.columns());
  const int down = std::min(cells, length(grid.tops));
  std::vector<cv::Rect> best(volume(across, down));
  for (int i = 0; i < grid.count(); ++i) {
    const int cell_row = (2 * (i / grid.columns()) + 1) * down / (2 * length(grid.tops));
    const int cell_col = (2 * (i % grid.columns()) + 1) * across / (2 * grid.columns());
    cv::Rect& held = best[cell_row * across + cell_col];
    if (held.empty() || survey.texture(grid.tile(i)) > survey.texture(held)) held = grid.tile(i);
  }
  return best;
}

}  // namespace arcfpm
