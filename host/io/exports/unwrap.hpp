#pragma once

#include <functional>
#include <opencv2/core.hpp>

#include "support/run.hpp"

namespace arcfpm {

/// The whole turns that make a phase continuous, along a tree of the brightest and smoothest steps. Empty if
/// it needs none.
cv::Mat1i count_turns(const cv::Mat1f& amplitude, const cv::Mat1f& phase);

struct PolarImage {
  cv::Mat1f amplitude, phase;
};

/// The same for an image of any size, a block at a time, such that most of the phase near zero stays there.
/// `write` is called for the blocks that have turns. Both functions are called from several threads.
void count_turns(const cv::Size& size, int block, const std::function<PolarImage(const cv::Rect&)>& read,
                 const std::function<void(const cv::Rect&, const cv::Mat1i&)>& write, int at_once, Run& run);

}  // namespace arcfpm
