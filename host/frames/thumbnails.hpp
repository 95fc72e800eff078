#pragma once

#include "io/containers/frame_source.hpp"

namespace arcfpm {

struct Thumbnail {
  cv::Mat1f means;
  /// The frame's brightest pixel.
  float peak = 0;
  /// Pixels that are no finite number.
  long long nans = 0;
  /// Its lowest pixel, if that is below zero.
  float lowest = 0;
};

/// Means of bin x bin pixels, read in strips. Rows and columns that do not fill a bin are left out, and so
/// are pixels that are no number; a bin of only those repeats the one before it.
Thumbnail make_thumbnail(const FrameSource& frames, int frame, int bin);

}  // namespace arcfpm
