#include "pipeline/tile_factory.hpp"

#include <opencv2/core.hpp>

#include "calibration/arcs.hpp"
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

}  // namespace

TileFactory::TileFactory(const Stack& frames, const Survey& surveyed, const Microscope& described,
                         const Pose& board, const Recipe& steps, const cv::Rect& solved,
                         std::vector<int> skipped_leds)
    : stack(frames),
      survey(surveyed),
      microscope(described),
      pose(board),
      recipe(steps),
      solved_(solved),
      skipped_leds_(std::move(skipped_leds)),
      edge_width_(std::hypot(fresnel_width(microscope, pose),
                             std::min(Arcs(survey, microscope).edge_blur(pose), 0.08 * microscope.na))) {}

TileShape TileFactory::shape(int tile_size, int upsampling) const {
  return make_shape(tile_optics(microscope, pose), tile_size, upsampling, microscope.led_count(), recipe);
}

double TileFactory::brightness(int led) const {
  return survey.white * microscope.falloff(microscope.led(pose, led), pose);
}

double TileFactory::pixels_per_na(const cv::Rect& tile) const {
  return tile.width * microscope.pixel_mm / microscope.wavelength_mm;
}

Vec2 TileFactory::shift(const Pose& board, int led, const cv::Rect& tile) const {
  return incidence(microscope.led(board, led), board.pupil_curvature_per_mm, centre_of(microscope, tile)) *
         pixels_per_na(tile);
}

Vec2 TileFactory::position(const cv::Rect& tile) const {
  return centre_of(microscope, tile) / microscope.point(0, 0).norm();
}

SharedModel TileFactory::first_guess() const {
  SharedModel shared;
  for (int led = 0; led < microscope.led_count(); ++led) {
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
  const cv::Rect binned = survey.binned(tile);
  const double reference = cv::mean(survey.reference(binned))[0];
  const double lighting = cv::mean(survey.frames[led].thumbnail(binned))[0] / reference;
  if (reference > 0.1 * survey.white &&
      ((inside > band / 2 && lighting < 0.3) || (inside < -band / 2 && lighting > 0.6)))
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
  const int margin = std::min(tile.width / 32, round_to_int(kFreeMargin * natural_step(microscope.cutoff())));
  if (tile.x > solved_.x) whole.colRange(0, margin) = kNan;
  if (tile.y > solved_.y) whole.rowRange(0, margin) = kNan;
  if (tile.br().x < solved_.br().x) whole.colRange(tile.width - margin, tile.width) = kNan;
  if (tile.br().y < solved_.br().y) whole.rowRange(tile.height - margin, tile.height) = kNan;
}

TileProblem TileFactory::problem(const cv::Rect& tile, const SharedModel& shared,
                                 std::function<cv::Mat(int)> read) const {
  const double scale = pixels_per_na(tile);
  const double radius = microscope.na * scale;
  // In spectral pixels, and never less than what the tile can resolve.
  const double width = std::max(edge_width_ * scale, 0.8);
  const TileOptics optics = tile_optics(microscope, pose);
  const double half_sweep = std::abs(optics.curvature) * square(tile.width) / 2;
  const double fringes = kFringes * width;
  const double band = recipe.boundary_frames ? kBand * width : 0.8 * fringes;
  const double pedestal = kPedestal * survey.noise + 1e-7 * survey.white;

  // What the spectrum has room for. Only a tile far larger than the frames can ask for more.
  const double reach = optics.max_shift * tile.width;
  std::vector<Vec2> shifts(microscope.led_count());
  for (int led = 0; led < length(shifts); ++led)
    shifts[led] = shift(pose, led, tile).cwiseMin(reach).cwiseMax(-reach);
  const std::vector<int> order = sorted_indices(length(shifts), [&](int led) { return shifts[led].norm(); });
  TileProblem problem{.input = {}, .frames = {}, .aberration = shared.pupil.at(position(tile))};
  for (const int led : order) {
    const double per_count = 1 / (brightness(led) * survey.frames[led].exposure);
    const double inside = radius - shifts[led].norm();
    FramePrior frame{.led = led,
                     .use = use_of(led, tile, inside, band),
                     .gain = shared.gains[led],
                     .pedestal = static_cast<float>(pedestal * per_count)};
    frame.lighting = std::abs(inside) < fringes + half_sweep ? Lighting::boundary
                     : inside > 0                            ? Lighting::brightfield
                                                             : Lighting::darkfield;
    if (inside < 0) frame.stray = shared.stray[led];
    if (frame.lighting == Lighting::boundary && recipe.boundary_frames)
      frame.notch = static_cast<float>(square(kNotch * width));
    if (frame.use == FrameUse::solve && inside > 0) frame.anchor = static_cast<float>(square(inside));
    const bool checked = frame.lighting != Lighting::boundary ||
                         far_rim_is_covered(shifts[led], shifts, radius, radius + fringes + half_sweep);
    const double dark_band = checked ? std::max(band, kDarkBand * width) : fringes;
    if (inside + 1.5 * half_sweep < band && 1.5 * half_sweep - inside < dark_band) frame.use = FrameUse::skip;
    problem.frames.push_back(frame);
    problem.input.frames.push_back({static_cast<float>(per_count),
                                    static_cast<float>((pedestal - survey.offset) * per_count),
                                    static_cast<float>(shifts[led].x()), static_cast<float>(shifts[led].y()),
                                    static_cast<float>(band), static_cast<float>(dark_band)});
  }
  // Some frame must set the tile's overall brightness.
  if (std::ranges::none_of(problem.frames, [](const FramePrior& frame) {
        return frame.lighting == Lighting::brightfield && frame.use == FrameUse::solve;
      })) {
    for (FramePrior& frame : problem.frames) frame.notch = frame.anchor > 0 ? 0 : frame.notch;
  }

  std::vector<cv::Point> hot_pixels;
  for (const cv::Point& hot : survey.hot_pixels) {
    if (tile.contains(hot)) hot_pixels.push_back(hot - tile.tl());
  }
  if (!read) read = [this, tile](int led) { return stack.frames.read(led, tile & stack.frames.area()); };
  problem.input.read = [this, tile, order, hot_pixels, read](int frame, float* pixels) {
    clean(read(order[frame]), tile, hot_pixels, pixels);
  };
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
