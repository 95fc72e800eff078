#include "support/transform.hpp"

#include <gtest/gtest.h>

namespace arcfpm::test {
namespace {

TEST(Transform, EqualsOpenCvsForAnySizeInBothDirections) {
  cv::RNG random(1);
  for (const cv::Size size :
       {cv::Size(1, 1), {2, 3}, {16, 64}, {45, 34}, {128, 150}, {77, 127}, {375, 256}}) {
    cv::Mat2f image(size);
    random.fill(image, cv::RNG::NORMAL, 0, 1);
    image.rowRange(size.height / 4, size.height / 2) = 0;
    for (const int flags : {0, cv::DFT_INVERSE | cv::DFT_SCALE}) {
      cv::Mat2f expected;
      cv::dft(image, expected, flags);
      cv::Mat2f found = image.clone();
      transform_2d(found, found, flags);
      EXPECT_LT(cv::norm(found, expected, cv::NORM_L2 | cv::NORM_RELATIVE), 2e-6) << size;
    }
  }
}

TEST(Transform, TakesARealImageThereAndBack) {
  cv::Mat1f image(30, 21);
  cv::RNG(2).fill(image, cv::RNG::NORMAL, 0, 1);
  cv::Mat2f spectrum;
  cv::Mat1f again;
  transform_2d(image, spectrum, cv::DFT_SCALE);
  EXPECT_NEAR(spectrum(0, 0)[0], cv::mean(image)[0], 1e-6);
  transform_2d(spectrum, again, cv::DFT_INVERSE | cv::DFT_REAL_OUTPUT);
  EXPECT_LT(cv::norm(again, image, cv::NORM_INF), 1e-5);
}

}  // namespace
}  // namespace arcfpm::test
