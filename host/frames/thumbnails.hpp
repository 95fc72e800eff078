#pragma once

#include "io/containers/frame_source.hpp"

namespace arcfpm {

struct Thumbnail {
  cv::Mat1f means;
  /// The frame's brightest pixel.
  float peak = 0;
};

/// Means of bin x bin pixels, read in strips. Rows and columns that do not fill a bin are left out, and a bin
/// with a pixel that is not a number is 0.
Thumbnail make_thumbnail(const FrameSource& frames, int frame, int bin);

}  // namespace arcfpm
