#pragma once

#include "frames/survey.hpp"
#include "solver/tile_iteration.hpp"
#include "tiles/pupil_field.hpp"
#include "tiles/tiling.hpp"

namespace arcfpm {

/// What the tiles of a stack have in common. Given this, each tile is solved alone.
struct SharedModel {
  /// By LED, as in FramePrior.
  std::vector<float> gains;
  std::vector<float> stray;
  PupilField pupil;
};

/// Turns areas of one stack into the solver's problems: here the board and the camera end.
class TileFactory {
 public:
  /// The references must outlive the factory and its problems. `solved` is the area that tiles will cover.
  TileFactory(const Stack& frames, const Survey& surveyed, const Illumination& illumination,
              const Recipe& steps, const cv::Rect& solved, std::vector<int> skipped_leds = {});

  [[nodiscard]] TileShape shape(int tile_size, int upsampling) const;
  /// What the survey alone suggests.
  [[nodiscard]] SharedModel first_guess() const;
  /// `read` gives an LED's pixels of the tile; by default from the stack.
  [[nodiscard]] TileProblem problem(const cv::Rect& tile, const SharedModel& shared,
                                    std::function<cv::Mat(int led)> read = {}) const;

  /// Where the tile lies for PupilField.
  [[nodiscard]] Vec2 position(const cv::Rect& tile) const;
  /// The best-textured tile in each of up to `cells` x `cells` parts of the grid.
  [[nodiscard]] std::vector<cv::Rect> textured_tiles(const TileGrid& grid, int cells) const;

  const Stack& stack;
  const Survey& survey;
  const Illumination light;
  const Recipe recipe;

 private:
  struct Boundary;

  [[nodiscard]] double brightness(int led) const;
  [[nodiscard]] Boundary boundary_in(const cv::Rect& tile) const;
  /// By frame, limited to what the spectrum has room for.
  [[nodiscard]] std::vector<Vec2> shifts_in(const cv::Rect& tile) const;
  void add_frame(TileProblem& problem, int led, const cv::Rect& tile, const Boundary& boundary,
                 const std::vector<Vec2>& shifts, const SharedModel& shared) const;
  [[nodiscard]] std::function<void(int, float*)> reader(const cv::Rect& tile, const std::vector<int>& order,
                                                        std::function<cv::Mat(int)> read) const;
  [[nodiscard]] FrameUse use_of(int led, const cv::Rect& tile, double inside, double band) const;
  void clean(const cv::Mat& raw, const cv::Rect& tile, const std::vector<cv::Point>& hot_pixels,
             float* pixels) const;

  TileOptics optics_;
  cv::Rect solved_;
  std::vector<int> skipped_leds_;
  /// The width in NA of the boundary between brightfield and darkfield.
  double edge_width_;
};

}  // namespace arcfpm
