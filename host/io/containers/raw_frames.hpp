#pragma once

#include "io/containers/frame_source.hpp"
#include "support/files.hpp"

namespace arcfpm {

/// Frames of any OpenCV depth that lie one after the other in a file, from `offset` on.
FrameSource raw_frames(std::shared_ptr<const File> file, std::uint64_t offset, int count, cv::Size size,
                       int stored_depth);

}  // namespace arcfpm
