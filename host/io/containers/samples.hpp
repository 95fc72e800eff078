#pragma once

#include <opencv2/core/mat.hpp>

namespace arcfpm {

/// How a file stores one number.
struct SampleType {
  enum Kind { unsigned_integer, signed_integer, floating };
  Kind kind = unsigned_integer;
  int bytes = 2;
  /// In the other byte order than this machine's.
  bool swapped = false;

  [[nodiscard]] bool is_known() const;
  /// The depth of a FrameSource that holds such numbers.
  [[nodiscard]] int frame_depth() const {
    return kind != unsigned_integer || bytes > 2 ? CV_32F : bytes == 1 ? CV_8U : CV_16U;
  }
};

/// For an OpenCV depth.
SampleType sample_type(int depth);
/// Whether numbers of this byte order need swapping here.
bool needs_swap(bool big_endian);

/// An image of frame_depth() from rows of bytes, which it may change and share.
cv::Mat decode_samples(cv::Mat1b bytes, const SampleType& type);
/// An image of 8 or 16 bits from rows of `count` numbers of under 16 bits, the highest bit first.
cv::Mat unpack_bits(const cv::Mat1b& bytes, int bits, int count);

/// Indices of 8 bits looked up in 256 colours: one channel if those are grey, and else three.
cv::Mat through_palette(const cv::Mat& indices, const cv::Mat& palette);

}  // namespace arcfpm
