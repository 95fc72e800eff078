#include "frames/thumbnails.hpp"

#include <gtest/gtest.h>

#include <opencv2/imgproc.hpp>

namespace arcfpm::test {
namespace {

TEST(Thumbnail, HoldsTheMeansOfWholeBinsOfAnyWidthAndType) {
  for (const int depth : {CV_8U, CV_16U, CV_32F}) {
    cv::Mat frame(141, 75, depth);
    cv::RNG(1).fill(frame, cv::RNG::UNIFORM, 0, depth == CV_8U ? 256 : 65536);
    for (int bin = 2; bin <= 6; ++bin) {
      const Thumbnail thumbnail = make_thumbnail(memory_frames({frame}), 0, bin);
      cv::Mat1d expected(frame(cv::Rect({0, 0}, frame.size() - cv::Size(75 % bin, 141 % bin))));
      cv::resize(expected, expected, expected.size() / bin, 0, 0, cv::INTER_AREA);
      EXPECT_LT(cv::norm(cv::Mat1d(thumbnail.means), expected, cv::NORM_INF), 0.05) << depth << " " << bin;
    }
  }
}

TEST(Thumbnail, LeavesOutAndCountsPixelsThatAreNoNumbers) {
  cv::Mat1f frame(8, 8, 3.0F);
  frame(0, 0) = HUGE_VALF;
  frame(cv::Rect(2, 4, 2, 2)) = NAN;
  const Thumbnail thumbnail = make_thumbnail(memory_frames({frame}), 0, 2);
  EXPECT_EQ(cv::countNonZero(thumbnail.means == 3), 16);
  EXPECT_EQ(thumbnail.nans, 5);
  EXPECT_EQ(thumbnail.peak, 3);
}

}  // namespace
}  // namespace arcfpm::test
