#pragma once

#include <functional>
#include <opencv2/core/mat.hpp>
#include <string>

namespace arcfpm {

/// A continuous image as a zlib stream, at the fastest level: noise leaves little for a slower one to gain.
std::string deflated(const cv::Mat& image);

/// Cuts an image into continuous chunks, which zeros fill up at its edges.
void for_each_chunk(const cv::Mat& image, const cv::Size& size,
                    const std::function<void(const cv::Point& corner, const cv::Mat& chunk)>& store);

/// The same, each shuffled and deflated as by HDF5's filters, which would work under its
/// lock.
void for_each_deflated_chunk(
    const cv::Mat& image, const cv::Size& size,
    const std::function<void(const cv::Point& corner, const std::string& bytes)>& store);

}  // namespace arcfpm
