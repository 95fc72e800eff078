#pragma once

// What ImageJ and OME write into a TIFF's description.

#include <string>

namespace arcfpm {

/// Each number is 0 if it is not stated.
struct ImageMetadata {
  double objective_na = 0;
  double magnification = 0;
  /// At the sample.
  double pixel_m = 0;
  /// Like "3 channels by 25 time points", if the pages run along several axes.
  std::string axes{};
};

ImageMetadata parse_image_metadata(const std::string& description);
/// One of ImageJ's, or 0.
double imagej_number(const std::string& description, const std::string& key);

}  // namespace arcfpm
