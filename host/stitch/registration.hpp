#pragma once

// Two images of one place, registered at their full resolution.

#include <optional>

#include "stitch/correlation.hpp"

namespace arcfpm {

struct Match {
  /// Where the second image's first pixel lies in the first.
  Vec2 offset;
  /// The normalised correlation of their detail.
  double score;
  /// Where in the first image that was measured.
  Vec2 place = Vec2::Zero();
};

/// Looks within `radius` pixels of `guess`, around a place in the first image. Nothing if that is featureless
/// or unlike.
std::optional<Match> match_at(const FieldView& first, const FieldView& second, const Vec2& place,
                              const cv::Point& guess, int radius);
/// Two channels of one field, wherever they have detail.
std::optional<Match> match_channels(const FieldView& first, const FieldView& second, int radius);

/// How much larger a scene is in the first image than in the second, less 1, from patches near their corners.
/// Nothing if too few of those match.
std::optional<double> excess_scale(const FieldView& first, const FieldView& second, int radius);

/// About what a match holds at once.
double matching_bytes(int radius);

}  // namespace arcfpm
