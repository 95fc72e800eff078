#include "stitch/resample.hpp"

#include <gtest/gtest.h>

#include <opencv2/core.hpp>

namespace arcfpm::test {
namespace {

Complex wave_at(double x, double y) { return Complex(std::polar(1.0, 0.9 * x - 1.3 * y)); }

ComplexImage wave() {
  ComplexImage image(40, 50);
  image.forEach([](Complex& value, const int* at) { value = wave_at(at[1], at[0]); });
  return image;
}

TEST(Resample, AWaveIsMovedAndScaledBetweenPixels) {
  const auto placed = [](double place) { return std::round(place * kPlacesPerPixel) / kPlacesPerPixel; };
  for (const double step : {1.0, 0.99}) {
    const ComplexImage moved = resampled(wave(), {5.3, 7.85}, step, {31, 20});
    ASSERT_EQ(moved.size(), cv::Size(31, 20));
    for (int row = 0; row < moved.rows; ++row) {
      for (int col = 0; col < moved.cols; ++col)
        ASSERT_LT(std::abs(moved(row, col) - wave_at(placed(5.3 + step * col), placed(7.85 + step * row))),
                  0.02);
    }
  }
}

TEST(Resample, WholePixelsAreKeptAndTheBorderIsRepeated) {
  const ComplexImage moved = resampled(wave(), {-9, 3}, 1, {20, 50});
  EXPECT_LT(std::abs(moved(4, 12) - wave_at(3, 7)), 1e-5);
  EXPECT_LT(std::abs(moved(49, 0) - wave_at(0, 39)), 1e-5);
}

}  // namespace
}  // namespace arcfpm::test
