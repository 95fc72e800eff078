#pragma once

#include <opencv2/core/types.hpp>

#include "model/layering.hpp"
#include "solver/shape.hpp"

namespace arcfpm {

/// Square tiles that overlap and cover an area of the frames, numbered row by row. They reach past the area
/// only where it is smaller than one tile.
struct TileGrid {
  cv::Rect area{};
  int size = 0;
  std::vector<int> lefts{};
  std::vector<int> tops{};

  [[nodiscard]] int columns() const { return static_cast<int>(lefts.size()); }
  [[nodiscard]] int count() const { return columns() * static_cast<int>(tops.size()); }
  [[nodiscard]] cv::Rect tile(int index) const {
    return {lefts[index % columns()], tops[index / columns()], size, size};
  }
  /// With its half of each overlap.
  [[nodiscard]] cv::Rect own_part(int index) const;
};

/// The fewest squares that cover the area and overlap by at least so much.
TileGrid cover(const cv::Rect& area, int size, int overlap);
/// The same tiles, each larger by `margin` on every side.
TileGrid grown(TileGrid grid, int margin);

TileOptics tile_optics(const Illumination& light, const Layering& layering = {});

/// `light` is the channel with the shortest wavelength. A `tile_size` of 0 follows from the optics.
TileGrid plan_tiles(const Illumination& light, const cv::Rect& area, int tile_size);

/// The same unless the frames are multiplexed, whose tiles are larger than a trial needs.
TileGrid plan_probes(const Illumination& light, const cv::Rect& area);
/// By how much a tile of multiplexed frames is solved larger, for what it keeps to be measured.
int growth_for_margin(int tile_size, double cutoff);

/// The least that holds all the frequencies that the frames hold, and 2 or more for a scan of single LEDs.
int natural_upsampling(const Illumination& light);

inline cv::Rect inset(const cv::Rect& area, int margin) {
  return area + cv::Point(margin, margin) - cv::Size(2 * margin, 2 * margin);
}

inline Vec2 centre_of(const Microscope& microscope, const cv::Rect& area) {
  return microscope.point(area.x + area.width / 2.0, area.y + area.height / 2.0);
}

/// An LED's wave vector at a tile's centre, in pixels of the tile's spectrum.
inline Vec2 tile_shift(const Illumination& light, int led, const cv::Rect& tile) {
  return light.incidence(led, centre_of(light.microscope(), tile)) *
         light.microscope().pixels_per_na(tile.width);
}

}  // namespace arcfpm
