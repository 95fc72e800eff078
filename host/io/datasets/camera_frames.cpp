#include "io/datasets/camera_frames.hpp"

#include <opencv2/core.hpp>

namespace arcfpm {

cv::Mat1f MeanFrames::of(const CameraFrames& frames, std::size_t most_kept, Run& run) {
  if (!frames) return {};
  const std::lock_guard lock(mutex_);
  if (const auto found = std::ranges::find(kept_, frames, &std::pair<CameraFrames, cv::Mat1f>::first);
      found != kept_.end()) {
    kept_.splice(kept_.begin(), kept_, found);
    return found->second;
  }
  cv::Mat1f mean;
  frames->read(0, frames->area()).convertTo(mean, CV_32F);
  if (frames->count == 1) return mean;
  for (int i = 1; i < frames->count; ++i) {
    run.checkpoint();
    cv::add(mean, frames->read(i, frames->area()), mean, cv::noArray(), CV_32F);
  }
  mean /= frames->count;
  kept_.emplace_front(frames, mean);
  if (kept_.size() > most_kept) kept_.pop_back();
  return mean;
}

}  // namespace arcfpm
