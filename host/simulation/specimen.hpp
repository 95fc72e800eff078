#pragma once

#include <complex>
#include <opencv2/core.hpp>

#include "arcfpm/simulate.hpp"

namespace arcfpm {

/// A specimen, sampled on a grid.
class SpecimenMap {
 public:
  SpecimenMap(const SimulationOptions& options, cv::Size size, double pixel_um);

  [[nodiscard]] cv::Mat_<std::complex<float>> transmission(const cv::Rect& area, double wavelength_um) const;
  /// From the LEDs' side on, evenly spaced over the depth. Their product is the transmission.
  [[nodiscard]] std::vector<cv::Mat_<std::complex<float>>> slices(const cv::Rect& area,
                                                                  double wavelength_um) const;

 private:
  /// `share` is that of each pixel's absorbance and path, or empty for all.
  [[nodiscard]] cv::Mat_<std::complex<float>> transmission(const cv::Rect& area, double wavelength_um,
                                                           const cv::Mat1f& share) const;

  /// Absorbance of two stains, one strongest in green and one in red, and the optical path in micrometres.
  cv::Mat1f pink_, blue_, path_um_;
  /// Amplitude transmission that is the same in every colour.
  cv::Mat1f clear_;
  /// The slice that each pixel's matter lies in. Empty if the specimen is thin.
  cv::Mat1b slice_;
};

}  // namespace arcfpm
