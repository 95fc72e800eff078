#pragma once

#include "stitch/field_image.hpp"

namespace arcfpm {

cv::Mat1f amplitude_of(const ComplexImage& image);

struct Match {
  /// Where the second image's first pixel lies in the first.
  Vec2 offset;
  /// The normalised correlation of their detail.
  double score;
};

/// Looks within `radius` pixels of `guess`. Nothing if the overlap is too small, featureless or unlike.
std::optional<Match> match_fields(const FieldImage& first, const FieldImage& second, const cv::Point& guess,
                                  int radius);

}  // namespace arcfpm
