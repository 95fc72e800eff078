#pragma once

#include <complex>
#include <opencv2/core.hpp>

#include "arcfpm/simulate.hpp"

namespace arcfpm {

/// A thin specimen, sampled on a grid.
class SpecimenMap {
 public:
  SpecimenMap(const SimulationOptions& options, cv::Size size, double pixel_um);

  [[nodiscard]] cv::Mat_<std::complex<float>> transmission(const cv::Rect& area, double wavelength_um) const;

 private:
  /// Absorbance of two stains, one strongest in green and one in red, and the optical path in micrometres.
  cv::Mat1f pink_, blue_, path_um_;
  /// Amplitude transmission that is the same in every colour.
  cv::Mat1f clear_;
};

}  // namespace arcfpm
