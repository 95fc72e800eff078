#pragma once

// Differential phase contrast. For a weak specimen exp(a + i phase), the contrast of a frame with direct
// light is linear in a and in the phase, and the frames together are inverted frequency by frequency.

#include "model/tile_factory.hpp"

namespace arcfpm {

/// What is added to the squared transfer of phase for a start, which must not mislead.
inline constexpr double kStartDamping = 2e-2;

/// The inverse filters for squares of one size, under the light and the pupil at one place.
class WeakObject {
 public:
  /// The factory is for multiplexed frames, and must outlive it.
  WeakObject(const TileFactory& factory, const cv::Rect& window, const ZernikeVector& aberration,
             double damping);

  /// Of a window of the same size, at a sampling that holds all its frequencies. It may reach past the
  /// frames.
  [[nodiscard]] ComplexImage image(const cv::Rect& window) const;

 private:
  const TileFactory* factory_;
  std::vector<int> frames_;
  int samples_;
  /// By frame: what takes its contrast's spectrum to its share in that of a + i phase.
  std::vector<ComplexImage> filters_;
};

/// The linear solution alone: calls keep(tile, image), from several threads, for some tiles of a grid.
void solve_weak_tiles(const TileFactory& factory, const TileGrid& grid, const std::vector<int>& tiles,
                      int upsampling, const ZernikeVector& aberration,
                      const std::function<void(int, std::vector<Complex>)>& keep);

}  // namespace arcfpm
