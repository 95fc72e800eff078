#pragma once

#include "stitch/field_image.hpp"

namespace arcfpm {

cv::Mat1f amplitude_of(const ComplexImage& image);

struct Match {
  /// Where the second image's first pixel lies in the first.
  Vec2 offset;
  /// The normalised correlation of their detail.
  double score;
  /// Where in the first image that was measured.
  Vec2 place = Vec2::Zero();
};

/// Looks within `radius` pixels of `guess`. Nothing if the overlap is too small, featureless or unlike.
std::optional<Match> match_fields(const FieldImage& first, const FieldImage& second, const cv::Point& guess,
                                  int radius);

/// How much larger a scene is in the first image than in the second, less 1, from patches near their corners.
/// Nothing if too few of those match.
std::optional<double> excess_scale(const FieldImage& first, const FieldImage& second, int radius);

/// About what match_fields() holds at once.
double matching_bytes(int radius);

}  // namespace arcfpm
