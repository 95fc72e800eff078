#pragma once

#include "frames/survey.hpp"
#include "model/field.hpp"
#include "model/instrument.hpp"
#include "model/layering.hpp"
#include "model/pattern_frames.hpp"
#include "model/tile_pixels.hpp"
#include "model/tiling.hpp"

namespace arcfpm {

/// Turns areas of one stack into the solver's problems: here the board and the camera end.
class TileFactory {
 public:
  /// The references must outlive the factory and its problems. `solved` is the area that tiles will cover.
  TileFactory(const Stack& frames, const Survey& surveyed, Instrument learned, const Recipe& steps,
              const cv::Rect& solved, std::vector<int> skipped_leds = {}, const Layering& layers = {});
  TileFactory(const TileFactory&) = delete;
  TileFactory& operator=(const TileFactory&) = delete;

  [[nodiscard]] TileFactory with_layers(const Layering& layers) const {
    return {stack, survey, instrument, recipe, solved_, skipped_leds_, layers};
  }
  /// By default for all frames.
  [[nodiscard]] TileShape shape(int tile_size, int upsampling, int frames = 0) const;
  /// What the instrument and the survey suggest.
  [[nodiscard]] Field first_guess() const;
  [[nodiscard]] TileProblem problem(const cv::Rect& tile, const Field& field, RawReader read = {}) const;
  /// Skips the frames well beyond the last that shows more than noise in the tile.
  void drop_silent_frames(TileProblem& problem, const cv::Rect& tile) const;
  /// Starts a tile from a block's image of it, if that is not empty.
  static void start_from(TileProblem& problem, const TileShape& shape, const ComplexImage& image);
  /// Whether a pupil, with the depth, moves light sideways by more than the tiles' overlap hides.
  [[nodiscard]] bool is_blurred(const ZernikeVector& aberration) const;
  /// By how much each of a grid's tiles must be larger when it is solved, for what it keeps to be unspoiled.
  [[nodiscard]] int growth(const TileGrid& grid, const Field& field) const;
  /// Appends a darkfield frame with its levels and its drift, none of its pixels masked, and no mode yet.
  void add_plain_frame(TileProblem& problem, int led, const cv::Rect& window, bool bright,
                       const Field& field) const;
  /// Gives a problem whose frames are all there its pixels, and its clipped frames their ceilings.
  void attach_pixels(TileProblem& problem, const cv::Rect& tile, const cv::Rect& measured,
                     RawReader read = {}) const;
  /// A frame that is bright where the pose says dark, or the reverse, would ruin a tile.
  [[nodiscard]] bool contradicts(int led, const cv::Rect& area, bool bright) const;
  [[nodiscard]] bool is_held_out(int led) const;
  /// How many LEDs' windows hold each frequency.
  [[nodiscard]] double overlap() const { return overlap_; }

  [[nodiscard]] ZernikeVector aberration(const cv::Rect& area, const Field& field) const;

  const Stack& stack;
  const Survey& survey;
  const Instrument instrument;
  const Illumination& light = instrument.light;
  const Recipe recipe;
  const Layering layering;
  /// Only for multiplexed frames.
  const std::optional<PatternFrames> patterns;

 private:
  struct Boundary;

  [[nodiscard]] double brightness(int led) const;
  [[nodiscard]] Boundary boundary_in(const cv::Rect& tile) const;
  /// Limited to what the spectrum has room for.
  [[nodiscard]] Vec2 shift_in(const cv::Rect& tile, int led) const;
  void add_frame(TileProblem& problem, int led, const cv::Rect& tile, const Boundary& boundary,
                 const std::vector<Vec2>& shifts, const Field& field) const;
  [[nodiscard]] TileProblem multiplexed_problem(const cv::Rect& tile, const Field& field,
                                                RawReader read) const;
  [[nodiscard]] int blur_px(const ZernikeVector& aberration) const;
  [[nodiscard]] cv::Rect measured_part(const cv::Rect& tile, int blur_px) const;

  TileOptics optics_;
  cv::Rect solved_;
  std::vector<int> skipped_leds_;
  /// The width in NA of the boundary between brightfield and darkfield.
  double edge_width_;
  double overlap_;
};

}  // namespace arcfpm
