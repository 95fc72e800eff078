#pragma once

#include <filesystem>
#include <functional>
#include <memory>
#include <opencv2/core/mat.hpp>
#include <vector>

namespace arcfpm {

/// A stack of frames that is read on demand, from any thread.
struct FrameSource {
  int count = 0;
  cv::Size size{};
  /// CV_8U, CV_16U or CV_32F.
  int depth = CV_32F;
  /// Reading part of a frame costs about as much as reading all of it.
  bool whole_frames = false;
  /// The result may share the source's memory and must not be written to.
  std::function<cv::Mat(int frame, const cv::Rect& area)> read{};
  /// Part of one of these chunks costs as much to read as all of it.
  cv::Size chunk{1, 1};
  /// Files that hold the pixels besides the one that was opened. Of an array of stacks, the first has all.
  std::vector<std::filesystem::path> linked_files{};

  [[nodiscard]] cv::Rect area() const { return {{0, 0}, size}; }
  /// What is read to get at a part of a frame.
  [[nodiscard]] cv::Rect chunks_around(const cv::Rect& part) const;
  [[nodiscard]] double frame_bytes() const { return static_cast<double>(size.area()) * CV_ELEM_SIZE1(depth); }
};

FrameSource memory_frames(std::vector<cv::Mat> frames);
/// One after the other. All must have the same size and depth.
FrameSource joined(std::vector<FrameSource> parts);
/// Intensities from amplitudes.
FrameSource squared(FrameSource source);
/// Intensities from values that were stored to the power 1 / gamma.
FrameSource linearised(FrameSource source, double gamma);
cv::Mat1f linearised(const cv::Mat& stored, double gamma);
/// Of a level, like the dark one.
double linearised(double stored, double gamma);
/// Bit 2 transposes first; then bit 0 flips the columns and bit 1 the rows.
FrameSource oriented(FrameSource source, int orientation);
/// Every second pixel, starting at `site`.
FrameSource bayer_plane(FrameSource source, cv::Point site);
/// The image as one of the three depths of FrameSource, without loss where possible.
cv::Mat with_frame_depth(const cv::Mat& image);

}  // namespace arcfpm
