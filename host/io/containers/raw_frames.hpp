#pragma once

#include "io/containers/frame_source.hpp"
#include "io/containers/samples.hpp"
#include "support/files.hpp"

namespace arcfpm {

/// Frames that lie one after the other in a file, from `offset` on.
FrameSource raw_frames(std::shared_ptr<const File> file, std::uint64_t offset, int count, cv::Size size,
                       const SampleType& type);

}  // namespace arcfpm
