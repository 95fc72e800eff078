#pragma once

// A tile from a few brightfield frames, as a weak specimen under a pupil that is only out of focus.

#include <optional>

#include "model/tiling.hpp"
#include "solver/contract.hpp"

namespace arcfpm {

struct BrightFrame {
  int frame = 0;
  /// Of some of its LEDs, in pixels of the tile's spectrum.
  std::vector<Vec2> shifts{};
};

/// A few frames that should be bright all over a tile, from directions far apart.
std::vector<BrightFrame> bright_frames(const Illumination& light, const cv::Rect& tile);

struct RoughTile {
  /// Its squared amplitude is in the frames' units.
  std::vector<Complex> image{};
  /// The coefficient in radians, if the frames show it.
  std::optional<double> defocus{};
};

/// `pixels` are the tile's in each of `frames`, without the camera's offset. Those that turn out to be dark
/// in any part are left out. `radius` is the pupil's in the spectrum.
RoughTile rough_tile(const std::vector<BrightFrame>& frames, const std::vector<cv::Mat1f>& pixels,
                     double radius);

}  // namespace arcfpm
