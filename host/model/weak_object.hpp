#pragma once

// Differential phase contrast. For a weak specimen exp(a + i phase), the contrast of a frame with direct
// light is linear in a and in the phase, and the frames together are inverted frequency by frequency.

#include "model/tile_factory.hpp"
#include "model/weak_inverse.hpp"

namespace arcfpm {

/// What is added to the squared transfer of phase for a start, which must not mislead.
inline constexpr double kStartDamping = 2e-2;

/// What the frames with direct light show of a weak specimen, in squares of one size, under the light and the
/// pupil at one place.
class WeakTransfer {
 public:
  /// The factory is for multiplexed frames, and must outlive it.
  WeakTransfer(const TileFactory& factory, const cv::Rect& window, const ZernikeVector& aberration);

  [[nodiscard]] const std::vector<int>& frames() const { return frames_; }
  /// The side that holds all frequencies.
  [[nodiscard]] int samples() const { return samples_; }
  /// For one of frames(), at a frequency in cycles per window.
  [[nodiscard]] WeakPair at(int index, const cv::Point& frequency) const;
  /// Calls visit(index, its contrast's spectrum), for a window that may reach past the frames. Returns their
  /// mean level, which is 1 for glass.
  float for_spectra(const cv::Rect& window, int samples,
                    const std::function<void(int, ComplexImage&)>& visit) const;

 private:
  const TileFactory* factory_;
  std::vector<int> frames_;
  int samples_;
  std::vector<ComplexImage> transfers_;
};

/// Its inverse.
class WeakObject {
 public:
  WeakObject(const TileFactory& factory, const cv::Rect& window, const ZernikeVector& aberration,
             double damping);

  /// Of a window of the same size, at a sampling that holds all its frequencies.
  [[nodiscard]] ComplexImage image(const cv::Rect& window) const;
  /// The same as weak_specimen() takes it.
  [[nodiscard]] std::pair<ComplexImage, float> logarithm(const cv::Rect& window) const;

 private:
  WeakTransfer transfer_;
  /// By frame: what takes its contrast's spectrum to its share in that of a + i phase.
  std::vector<ComplexImage> filters_;
};

/// The linear solution alone: calls keep(tile, image), from several threads, for some tiles of a grid.
void solve_weak_tiles(const TileFactory& factory, const TileGrid& grid, const std::vector<int>& tiles,
                      int upsampling, const ZernikeVector& aberration,
                      const std::function<void(int, std::vector<Complex>)>& keep);

}  // namespace arcfpm
