#pragma once

#include <opencv2/core/mat.hpp>
#include <string>

namespace arcfpm {

/// A continuous image as a zlib stream, at the fastest level: noise leaves little for a slower one to gain.
std::string deflated(const cv::Mat& image);

}  // namespace arcfpm
