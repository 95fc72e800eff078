#include "model/tile_factory.hpp"

#include <bit>
#include <opencv2/core.hpp>

#include "model/tile_content.hpp"
#include "support/fail.hpp"
#include "support/numbers.hpp"

namespace arcfpm {
namespace {

// In widths of the boundary. Within kBand of it, pixels are ignored. Its fringes reach to kFringes and come
// from outside the tile, which cannot model them; frames that show them leave object frequencies below kNotch
// alone.
constexpr double kBand = 0.8;
/// On the dark side the edge's tail outshines the specimen, and the solver tends to explain it with a fine
/// grating. Where no other frame would contradict that, the band reaches to kFringes.
constexpr double kDarkBand = 2;
constexpr double kFringes = 5;
constexpr double kNotch = 7;
/// A boundary is never narrower than a tile can resolve, in pixels of its spectrum. But in a tile of a few
/// dozen pixels that would put most bright frames on the boundary and notch most of their windows, so it is
/// limited to a share of the pupil's radius.
constexpr double kResolvedWidth = 0.8;
constexpr double kMostResolvedShare = 0.04;
/// In radii of the pupil: how far the edge's tail outshines a faint specimen.
constexpr double kNearEdge = 0.3;
/// A tile that starts from a block has those frequencies already, and its notch is wider by this factor.
constexpr float kStartedNotch = 2;
/// One fully bright frame sets a tile's brightness, which is all that such a tile needs. Any other must also
/// find its phase and its pupil, which takes direct light from three directions.
constexpr int kBrightFramesOfStarted = 1;
constexpr int kBrightFrames = 3;
/// In standard deviations of a dark pixel's noise. A higher one would slow the faintest frames down.
constexpr double kPedestal = 0.5;
/// Grid samples ignored where a tile is cut out of the frames, so that the object is free to wrap around.
constexpr double kFreeMargin = 3;
/// A blur of more grid samples than this would show at the tiles' borders. They then grow by this many times
/// the blur: once for the light from outside, and once for the light that leaves, less their overlap.
constexpr double kHarmlessBlur = 5;
constexpr double kGrowthPerBlur = 1.5;
/// A bright band that takes in every pixel.
constexpr float kNoBand = -1e6;

/// Whether frames from beyond `darkfield` also see the highest frequencies of the frame at `shift`.
bool far_rim_is_covered(const Vec2& shift, const std::vector<Vec2>& shifts, double radius, double darkfield) {
  return std::ranges::all_of(std::array{-1.0, -0.5, 0.0, 0.5, 1.0}, [&](double turn) {
    const double angle = std::atan2(shift.y(), shift.x()) + turn;
    const Vec2 rim = shift + radius * Vec2(std::cos(angle), std::sin(angle));
    return std::ranges::any_of(
        shifts, [&](const Vec2& other) { return other.norm() > darkfield && (other - rim).norm() < radius; });
  });
}

/// With fewer fully bright frames than `needed`, those on the boundary's bright side have to stand in.
void notch_boundary_frames(TileProblem& problem, float notch, int needed) {
  const bool stand_in = std::ranges::count_if(problem.frames, [](const FramePrior& frame) {
                          return frame.lighting == Lighting::brightfield && frame.use == FrameUse::solve;
                        }) < needed;
  for (FramePrior& frame : problem.frames)
    frame.notch = frame.lighting == Lighting::boundary && !(stand_in && frame.anchor > 0) ? notch : 0;
}

Recipe suited_to(const Illumination& light, const Layering& layering, Recipe recipe) {
  if (!layering.is_thin()) recipe.relief = recipe.tile_focus = false;
  // The time of a frame tells nothing of its LEDs' places, and its tiles are blocks themselves.
  if (light.is_multiplexed()) recipe.drift = recipe.relief = recipe.slow_phase = false;
  return recipe;
}

Instrument limited_to(const Recipe& recipe, Instrument instrument) {
  if (!recipe.led_gains) std::ranges::fill(instrument.brightness, 1);
  if (!recipe.pupil_zernike) instrument.pupil = {};
  return instrument;
}

}  // namespace

TileFactory::TileFactory(const Stack& frames, const Survey& surveyed, Instrument learned, const Recipe& steps,
                         const cv::Rect& solved, std::vector<int> skipped_leds, const Layering& layers)
    : stack(frames),
      survey(surveyed),
      instrument(limited_to(steps, std::move(learned))),
      recipe(suited_to(light, layers, steps)),
      layering(layers),
      patterns(light.is_multiplexed() ? std::optional(PatternFrames(survey, instrument)) : std::nullopt),
      optics_(tile_optics(light, layering)),
      solved_(solved),
      skipped_leds_(std::move(skipped_leds)),
      edge_width_(std::hypot(light.fresnel_width(), std::min(instrument.source_blur, 0.08 * light.na()))),
      overlap_(kPi * square(light.na() * light.pose().height_mm / light.microscope().pitch_mm())) {
  if (!patterns) return;
  optics_.edge_width = patterns->edge_width() * light.microscope().pixels_per_na(1);
  optics_.modes = patterns->most_modes();
  optics_.with_margin = true;
}

TileShape TileFactory::shape(int tile_size, int upsampling, int frames) const {
  return make_shape(optics_, tile_size, upsampling, frames > 0 ? frames : light.frame_count(), recipe);
}

double TileFactory::brightness(int led) const {
  return patterns ? patterns->brightness(led) : survey.white * light.falloff(led);
}

ZernikeVector TileFactory::aberration(const cv::Rect& area, const Field& field) const {
  const Vec2 point = centre_of(light.microscope(), area);
  return instrument.pupil.at(point) + field.focus.at(point);
}

Field TileFactory::first_guess() const {
  Field field;
  for (int led = 0; led < light.frame_count(); ++led) {
    const FrameSurvey& frame = survey.frames[led];
    const bool dark = recipe.stray_light && (patterns ? !patterns->is_bright(led) : frame.bright_share < 0.5);
    field.gains.push_back(patterns ? patterns->first_gain(led)
                                   : static_cast<float>(1 / std::sqrt(instrument.brightness[led])));
    // The floor is all stray light on empty glass, where little lies above it, and all specimen in dense
    // tissue.
    const double stray = std::max(frame.floor / 2, frame.floor - (frame.mean - frame.floor));
    field.stray.push_back(dark ? static_cast<float>(std::min(frame.floor, stray) / brightness(led)) : 0);
  }
  return field;
}

bool TileFactory::is_held_out(int led) const {
  return std::ranges::find(skipped_leds_, led) != skipped_leds_.end();
}

bool TileFactory::contradicts(int led, const cv::Rect& area, bool bright) const {
  if (!bright && survey.frames[led].bright_share == 0) return false;
  const double lighting = survey.mean_lighting(led, area);
  return (bright ? lighting < kClearlyDark : lighting > kClearlyBright) &&
         cv::mean(survey.reference(survey.binned(area)))[0] > 0.1 * survey.white;
}

cv::Rect TileFactory::measured_part(const cv::Rect& tile, int blur_px) const {
  const double step = natural_step(optics_.cutoff);
  const int margin = std::max(std::min(tile.width / 32, round_to_int(kFreeMargin * step)),
                              std::min(tile.width / 10, blur_px));
  // At the field's border no neighbour could fill in, and spoiled pixels are better than none.
  const auto cut = [&](bool inside) { return inside ? margin : 0; };
  return {tile.tl() + cv::Point(cut(tile.x != solved_.x), cut(tile.y != solved_.y)),
          tile.br() - cv::Point(cut(tile.br().x != solved_.br().x), cut(tile.br().y != solved_.br().y))};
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
  const double width =
      std::max(edge_width_ * scale, std::min(kResolvedWidth, kMostResolvedShare * light.na() * scale));
  return {light.na() * scale, width, std::abs(optics_.curvature) * square(tile.width) / 2,
          (recipe.boundary_frames ? kBand : 0.8 * kFringes) * width};
}

Vec2 TileFactory::shift_in(const cv::Rect& tile, int led) const {
  // Only a tile far larger than the frames can ask for more.
  const double reach = optics_.max_shift * tile.width;
  return tile_shift(light, led, tile).cwiseMin(reach).cwiseMax(-reach);
}

void TileFactory::add_plain_frame(TileProblem& problem, int led, const cv::Rect& window, bool bright,
                                  const Field& field) const {
  const double pedestal = kPedestal * survey.noise + 1e-7 * survey.white;
  const double per_count = 1 / (brightness(led) * survey.frames[led].exposure);
  problem.frames.push_back({.number = led,
                            .use = survey.frames[led].dead ? FrameUse::skip
                                   : is_held_out(led)      ? FrameUse::measure
                                                           : FrameUse::solve,
                            .gain = field.gains[led],
                            .pedestal = static_cast<float>(pedestal * per_count),
                            .stray = bright ? 0 : field.stray[led]});
  displace(problem.frames.back(), field.drift * frame_time(led, light.frame_count()), window.width);
  const Vec2 shift = patterns ? Vec2::Zero() : shift_in(window, led);
  problem.input.frames.push_back({static_cast<float>(per_count),
                                  static_cast<float>((pedestal - survey.offset) * per_count),
                                  static_cast<float>(shift.x()), static_cast<float>(shift.y()), kNoBand});
}

void TileFactory::attach_pixels(TileProblem& problem, const cv::Rect& tile, const cv::Rect& measured,
                                RawReader read) const {
  const double ceiling = lowest_ceiling(stack, survey, measured);
  std::vector<int> order;
  for (FramePrior& frame : problem.frames) {
    const FrameInput& input = problem.input.frames[order.size()];
    if (survey.frames[frame.number].clipped)
      frame.ceiling = static_cast<float>(std::sqrt(std::max(0.0, input.scale * ceiling + input.offset)));
    order.push_back(frame.number);
  }
  attach_clean_pixels(problem.input, stack, survey, tile, measured, std::move(order), std::move(read));
}

void TileFactory::add_frame(TileProblem& problem, int led, const cv::Rect& tile, const Boundary& boundary,
                            const std::vector<Vec2>& shifts, const Field& field) const {
  const auto [radius, width, half_sweep, band] = boundary;
  const double inside = radius - shifts[led].norm();
  add_plain_frame(problem, led, tile, inside >= 0, field);
  FramePrior& frame = problem.frames.back();
  frame.lighting = boundary.lighting(inside);
  frame.is_near_edge = frame.lighting == Lighting::boundary || std::abs(inside) < kNearEdge * radius;
  frame.inner = shifts[led].norm() < kInnerReach * radius;
  if (std::abs(inside) > band / 2 && contradicts(led, tile, inside > 0)) frame.use = FrameUse::skip;
  if (frame.use == FrameUse::solve && inside > 0) frame.anchor = static_cast<float>(square(inside));
  const bool checked =
      frame.lighting != Lighting::boundary ||
      far_rim_is_covered(shifts[led], shifts, radius, radius + boundary.fringes() + half_sweep);
  const double dark_band = checked ? std::max(band, kDarkBand * width) : boundary.fringes();
  if (inside + 1.5 * half_sweep < band && 1.5 * half_sweep - inside < dark_band) frame.use = FrameUse::skip;
  FrameInput& input = problem.input.frames.back();
  input.bright_band = static_cast<float>(band);
  input.dark_band = static_cast<float>(dark_band);
  problem.modes.push_back({input.shift_x, input.shift_y});
  problem.mode_leds.push_back(led);
}

TileProblem TileFactory::multiplexed_problem(const cv::Rect& tile, const Field& field, RawReader read) const {
  const TileSizes size = shape(tile.width, 1).size;
  const auto innermost = [&](int frame) {
    double radius = HUGE_VAL;
    for (const Lamp& lamp : light.lamps(frame))
      radius = std::min(radius, tile_shift(light, lamp.led, tile).norm());
    return radius;
  };
  std::vector<double> radii(light.frame_count());
  for (int frame = 0; frame < length(radii); ++frame) radii[frame] = innermost(frame);
  TileProblem problem{
      .input = TileInput(), .frames = {}, .aberration = aberration(tile, field), .multiplexed = true};
  for (const int frame : sorted_indices(length(radii), [&](int j) { return radii[j]; })) {
    add_plain_frame(problem, frame, tile, patterns->is_bright(frame), field);
    if (FramePrior& prior = problem.frames.back(); patterns->is_bright(frame)) {
      prior.lighting = Lighting::brightfield;
      prior.anchor = prior.use == FrameUse::solve ? 1 : 0;
    }
    problem.frames.back().inner = patterns->is_bright(frame);
    patterns->add_modes(problem, frame, tile, size);
  }
  attach_pixels(problem, tile, inset(tile, margin_of(tile.width)), std::move(read));
  return problem;
}

TileProblem TileFactory::problem(const cv::Rect& tile, const Field& field, RawReader read) const {
  ARCFPM_CHECK(tile.width == tile.height && length(field.gains) == light.frame_count());
  if (patterns) return multiplexed_problem(tile, field, std::move(read));
  const Boundary boundary = boundary_in(tile);
  std::vector<Vec2> shifts(light.frame_count());
  for (int led = 0; led < length(shifts); ++led) shifts[led] = shift_in(tile, led);
  const std::vector<int> order = sorted_indices(length(shifts), [&](int led) { return shifts[led].norm(); });
  TileProblem problem;
  problem.aberration = aberration(tile, field);
  constexpr double kEnoughOverlap = 10;
  problem.redundancy = floor_to_int(std::clamp(overlap_ / kEnoughOverlap, 1.0, 1e3));
  for (const int led : order) add_frame(problem, led, tile, boundary, shifts, field);
  if (recipe.boundary_frames) problem.notch = static_cast<float>(square(kNotch * boundary.width));
  notch_boundary_frames(problem, problem.notch, kBrightFrames);
  attach_pixels(problem, tile, measured_part(tile, blur_px(problem.aberration)), std::move(read));
  return problem;
}

void TileFactory::drop_silent_frames(TileProblem& problem, const cv::Rect& tile) const {
  if (patterns || !recipe.silent_frames) return;
  const double reach = reach_of_detail(survey, light, tile);
  const Vec2 point = centre_of(light.microscope(), tile);
  for (FramePrior& frame : problem.frames) {
    if (frame.use == FrameUse::solve && light.incidence(frame.number, point).norm() > reach)
      frame.use = FrameUse::skip;
  }
}

void TileFactory::start_from(TileProblem& problem, const TileShape& shape, const ComplexImage& image) {
  if (image.empty()) return;
  problem.input.start = spectrum_of(shape, image);
  notch_boundary_frames(problem, square(kStartedNotch) * problem.notch, kBrightFramesOfStarted);
}

int TileFactory::blur_px(const ZernikeVector& aberration) const {
  const double of_depth = layering.depth_mm() / 2 * light.na() / layering.index / light.microscope().pixel_mm;
  return round_to_int(std::hypot(steepest_slope(aberration) / (2 * kPi * optics_.cutoff), of_depth));
}

bool TileFactory::is_blurred(const ZernikeVector& aberration) const {
  return blur_px(aberration) > kHarmlessBlur * natural_step(optics_.cutoff);
}

int TileFactory::growth(const TileGrid& grid, const Field& field) const {
  if (patterns) return growth_for_margin(grid.size, optics_.cutoff);
  const auto pupil = [&](int tile) { return aberration(grid.tile(tile), field); };
  const std::vector<int> by_blur =
      sorted_indices(grid.count(), [&](int tile) { return blur_px(pupil(tile)); });
  const ZernikeVector typical = pupil(by_blur[3 * (grid.count() - 1) / 4]);
  // A tile that is all of the frames has no neighbour to meet.
  if (!is_blurred(typical) || grid.size >= std::max(stack.frames.size.width, stack.frames.size.height))
    return 0;
  int growth = ceil_to_int(kGrowthPerBlur * blur_px(typical));
  // Frames that are not oversampled would be blurred by resampling, so their tiles fill the next grid.
  if (std::has_single_bit<unsigned>(grid.size) && natural_step(optics_.cutoff) == 1) growth = grid.size / 2;
  while (grid.size % 2 == 0 && grid.size + 2 * growth != cv::getOptimalDFTSize(grid.size + 2 * growth))
    ++growth;
  return std::clamp((largest_tile(optics_.cutoff, kMaxGrid) - grid.size) / 2, 0, growth);
}

}  // namespace arcfpm
