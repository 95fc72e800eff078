#pragma once

// What cameras and their software do to the numbers of a frame.

#include <span>

#include "frames/thumbnails.hpp"
#include "io/datasets/dataset_contents.hpp"
#include "support/finding.hpp"

namespace arcfpm {

/// Has the stack read without counts that wrapped around and without stamps in its outer rows, and says so.
/// Returns whether that outdates the thumbnails.
bool mend_camera_faults(Stack& stack, std::span<const Thumbnail> thumbnails, std::vector<Finding>& findings);

/// Of 8-bit frames that are a raw buffer: the number of bytes after which its packing repeats. Else 0.
int packing_period(const FrameSource& frames, std::span<const Thumbnail> thumbnails);

/// A ceiling, at whatever value, shows as a pile of pixels at the very top of the histogram.
bool is_piled_up(const cv::Mat& frame, float peak);
/// The same for a camera that has scaled its clipped pixels unevenly, so that they lie above this share of
/// the peak.
inline constexpr float kSoftCeiling = 0.95F;
bool is_piled_up_softly(const cv::Mat& frame, float peak);

}  // namespace arcfpm
