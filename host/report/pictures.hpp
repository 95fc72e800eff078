#pragma once

// How results look on a screen.

#include "io/exports/result_file.hpp"

namespace arcfpm {

/// The values that are shown as black and white.
struct DisplayRange {
  double low, high;
};

/// Amplitude from zero to a little above clear glass; phase over nearly all of its values.
DisplayRange display_range(const cv::Mat1f& values, Quantity quantity);
cv::Mat1b grey_picture(const cv::Mat1f& values, const DisplayRange& range);

/// The three channels as red, green and blue, each scaled so that its clear glass is the same near-white.
class ColourPicture {
 public:
  explicit ColourPicture(const ResultFile& result);

  /// From the amplitude of a channel. Amplitude is the square root of intensity, much as a screen expects.
  [[nodiscard]] cv::Mat compose(const std::function<cv::Mat1f(int channel)>& amplitude) const;

 private:
  std::vector<int> channels_;
  std::vector<double> whites_;
};

/// The factor that shrinks a result to at most `side` pixels.
int shrink_factor(const ResultInfo& info, int side);

}  // namespace arcfpm
