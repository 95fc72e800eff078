#pragma once

#include <opencv2/core/types.hpp>

#include "optics/geometry.hpp"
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
};

TileOptics tile_optics(const Microscope& microscope, const Pose& pose);

/// `microscope` is the channel with the shortest wavelength. A `tile_size` of 0 follows from the optics.
TileGrid plan_tiles(const Microscope& microscope, const Pose& pose, const cv::Rect& area, int tile_size);

/// The least that holds all the frequencies that the frames hold, and 2 or more.
int natural_upsampling(const Microscope& microscope, const Pose& pose);

inline Vec2 centre_of(const Microscope& microscope, const cv::Rect& area) {
  return microscope.point(area.x + area.width / 2.0, area.y + area.height / 2.0);
}

}  // namespace arcfpm
