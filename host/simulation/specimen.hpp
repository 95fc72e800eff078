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
  /// From the middle slice, where all matter lies in one. Elsewhere NaN.
  [[nodiscard]] cv::Mat1f depths_um(const cv::Rect& area, double depth_um) const;

 private:
  void draw_tissue(double coverage, double pixel_um, cv::RNG& random, cv::RNG for_depth, cv::Mat1b& slice);
  void draw_smear(double coverage, double pixel_um, cv::RNG& random);
  /// `share` is that of each pixel's absorbance and path, or empty for all.
  [[nodiscard]] cv::Mat_<std::complex<float>> transmission(const cv::Rect& area, double wavelength_um,
                                                           const cv::Mat1f& share) const;

  /// Absorbance of two stains, one strongest in green and one in red, and the optical path in micrometres.
  cv::Mat1f pink_, blue_, path_um_;
  /// Amplitude transmission that is the same in every colour.
  cv::Mat1f clear_;
  /// By slice: its share of each pixel's matter. Empty if the specimen is thin.
  std::vector<cv::Mat1f> shares_;
};

}  // namespace arcfpm
