#pragma once

// Scalar wave optics over the whole field: a spherical wave per LED and no tiles, so arcs and their fringes
// arise by themselves. It shares the board's geometry with the solver and none of its forward model.

#include <complex>
#include <opencv2/core.hpp>

#include "arcfpm/simulate.hpp"
#include "optics/illumination.hpp"

namespace arcfpm {

/// The sampling of a simulation, in camera pixels.
struct WaveGrid {
  explicit WaveGrid(const SimulationOptions& options);

  /// The frame with a margin, in which the specimen fades out so that the transforms do not wrap it around.
  cv::Size padded;
  cv::Point margin;
  /// Samples per camera pixel for the specimen, and for the light that can reach the pupil.
  int specimen_samples = 1;
  int pupil_samples = 1;
};

class WaveImager {
 public:
  /// The `slices` cover the padded frame.
  WaveImager(const SimulationOptions& options, const WaveGrid& grid, int channel,
             std::vector<cv::Mat_<std::complex<float>>> slices);

  /// The camera's intensity, 1 being clear glass under the LED on the axis: that of one LED at the time
  /// of a frame. Thread-safe.
  [[nodiscard]] cv::Mat1f image(int index, int frame) const;

 private:
  using Field = cv::Mat_<std::complex<float>>;
  [[nodiscard]] Field pupil(const Vec2& tilt) const;
  /// That of the thin specimen which would do to light from this direction what the slices do.
  [[nodiscard]] Field effective_spectrum(const Vec2& direction) const;
  [[nodiscard]] Field lit_spectrum(const Led& led) const;
  [[nodiscard]] Vec2 direction_at(int row, int col) const;
  void displace(Field& spectrum, int frame) const;
  void add_relief();
  /// From the spectrum in the pupil.
  [[nodiscard]] Field camera_field(const Field& spectrum) const;

  const SimulationOptions* options_;
  WaveGrid grid_;
  Microscope microscope_;
  cv::Size size_;
  /// One spectral pixel, in NA.
  Vec2 resolution_;
  /// The first slice's spectrum, and the other slices.
  Field spectrum_;
  std::vector<Field> further_;
  /// One for each point of an LED's square, and last for its centre.
  std::vector<Field> pupils_;
  /// The field of an uneven section is interpolated between planes: their defocus, and each pixel's share.
  std::vector<std::pair<Field, cv::Mat1f>> planes_;
};

}  // namespace arcfpm
