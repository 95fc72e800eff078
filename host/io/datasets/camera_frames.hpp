#pragma once

#include <list>
#include <mutex>

#include "io/containers/frame_source.hpp"
#include "support/run.hpp"

namespace arcfpm {

/// Dark or flat frames, whose mean counts; null if there are none. Stacks that share them share the pointer.
using CameraFrames = std::shared_ptr<const FrameSource>;

/// Averages them on demand, from any thread.
class MeanFrames {
 public:
  /// Keeps the last `most_kept` means of several frames, which the next stacks may share.
  cv::Mat1f of(const CameraFrames& frames, std::size_t most_kept, Run& run);

 private:
  std::mutex mutex_;
  std::list<std::pair<CameraFrames, cv::Mat1f>> kept_;
};

}  // namespace arcfpm
