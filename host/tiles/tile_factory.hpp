#pragma once

#include "frames/survey.hpp"
#include "solver/tile_iteration.hpp"
#include "tiles/pattern_frames.hpp"
#include "tiles/pupil_field.hpp"
#include "tiles/tile_pixels.hpp"
#include "tiles/tiling.hpp"

namespace arcfpm {

/// What the tiles of a stack have in common. Given this, each tile is solved alone.
struct SharedModel {
  /// By frame, as in FramePrior.
  std::vector<float> gains;
  std::vector<float> stray;
  PupilField pupil;
  /// As in drift.hpp.
  Vec2 drift = Vec2::Zero();
};

/// Turns areas of one stack into the solver's problems: here the board and the camera end.
class TileFactory {
 public:
  /// The references must outlive the factory and its problems. `solved` is the area that tiles will cover.
  TileFactory(const Stack& frames, const Survey& surveyed, const Illumination& illumination,
              const Recipe& steps, const cv::Rect& solved, std::vector<int> skipped_leds = {},
              std::optional<double> known_blur = {});
  TileFactory(const TileFactory&) = delete;
  TileFactory& operator=(const TileFactory&) = delete;

  /// By default for all frames.
  [[nodiscard]] TileShape shape(int tile_size, int upsampling, int frames = 0) const;
  /// What the survey alone suggests.
  [[nodiscard]] SharedModel first_guess() const;
  [[nodiscard]] TileProblem problem(const cv::Rect& tile, const SharedModel& shared,
                                    RawReader read = {}) const;
  /// Starts a tile from a block's image of it, if that is not empty.
  static void start_from(TileProblem& problem, const TileShape& shape, const ComplexImage& image);
  /// Whether a pupil moves light sideways by more than the tiles' overlap hides.
  [[nodiscard]] bool is_blurred(const Aberration& aberration) const;
  /// By how much each of a grid's tiles must be larger when it is solved, for what it keeps to be unspoiled.
  [[nodiscard]] int growth(const TileGrid& grid, const SharedModel& shared) const;
  /// Appends a darkfield frame with its levels, none of its pixels masked, and no mode yet.
  void add_plain_frame(TileProblem& problem, int led, const Vec2& shift, bool bright,
                       const SharedModel& shared) const;
  /// Gives a problem whose frames are all there its pixels, and its clipped frames their ceilings.
  void attach_pixels(TileProblem& problem, const cv::Rect& tile, const cv::Rect& measured,
                     RawReader read = {}) const;
  /// A frame that is bright where the pose says dark, or the reverse, would ruin a tile.
  [[nodiscard]] bool contradicts(int led, const cv::Rect& area, bool bright) const;
  [[nodiscard]] bool is_held_out(int led) const;

  /// Where the tile lies for PupilField.
  [[nodiscard]] Vec2 position(const cv::Rect& tile) const;
  /// The best-textured tile in each of up to `cells` x `cells` parts of the grid.
  [[nodiscard]] std::vector<cv::Rect> textured_tiles(const TileGrid& grid, int cells) const;

  const Stack& stack;
  const Survey& survey;
  const Illumination light;
  const Recipe recipe;
  /// The standard deviation, in NA, of what blurs the arcs; 0 if there are none.
  const double edge_blur;
  /// Only for multiplexed frames.
  const std::optional<PatternFrames> patterns;

 private:
  struct Boundary;

  [[nodiscard]] double brightness(int led) const;
  [[nodiscard]] Boundary boundary_in(const cv::Rect& tile) const;
  /// By frame, limited to what the spectrum has room for.
  [[nodiscard]] std::vector<Vec2> shifts_in(const cv::Rect& tile) const;
  void add_frame(TileProblem& problem, int led, const cv::Rect& tile, const Boundary& boundary,
                 const std::vector<Vec2>& shifts, const SharedModel& shared) const;
  [[nodiscard]] TileProblem multiplexed_problem(const cv::Rect& tile, const SharedModel& shared,
                                                RawReader read) const;
  [[nodiscard]] int blur_px(const Aberration& aberration) const;
  [[nodiscard]] cv::Rect measured_part(const cv::Rect& tile, int blur_px) const;

  TileOptics optics_;
  cv::Rect solved_;
  std::vector<int> skipped_leds_;
  /// The width in NA of the boundary between brightfield and darkfield.
  double edge_width_;
};

}  // namespace arcfpm
