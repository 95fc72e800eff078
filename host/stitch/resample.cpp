#include "stitch/resample.hpp"

#include <opencv2/core.hpp>

#include "support/numbers.hpp"

namespace arcfpm {
namespace {

double lanczos(double distance) {
  const double angle = kPi * distance;
  return std::abs(angle) < 1e-6
             ? 1
             : kResamplingReach * std::sin(angle) * std::sin(angle / kResamplingReach) / square(angle);
}

/// Whole rows are added at once. cv::warpAffine would take longer than the rest of stitching and writing.
ComplexImage resampled_rows(const ComplexImage& image, double start, double step, int rows) {
  constexpr int kTaps = 2 * kResamplingReach;
  ComplexImage result(rows, image.cols);
  for (int row = 0; row < rows; ++row) {
    const double place = std::floor((start + step * row) * kPlacesPerPixel + 0.5) / kPlacesPerPixel;
    const int first = floor_to_int(place) - kResamplingReach + 1;
    Eigen::Array<float, kTaps, 1> weights;
    std::array<const float*, kTaps> lines{};
    for (int tap = 0; tap < kTaps; ++tap) {
      weights[tap] = static_cast<float>(lanczos(first + tap - place));
      lines.at(tap) = image.ptr<float>(std::clamp(first + tap, 0, image.rows - 1));
    }
    weights /= weights.sum();
    const auto term = [&](int tap) {
      return weights[tap] * Eigen::Map<const Eigen::ArrayXf>(lines.at(tap), 2L * image.cols);
    };
    Eigen::Map<Eigen::ArrayXf>(result.ptr<float>(row), 2L * image.cols) =
        term(0) + term(1) + term(2) + term(3) + term(4) + term(5) + term(6) + term(7);
  }
  return result;
}

}  // namespace

ComplexImage resampled(const ComplexImage& image, const Vec2& start, double step, const cv::Size& size) {
  const ComplexImage turned = resampled_rows(image, start.y(), step, size.height).t();
  return resampled_rows(turned, start.x(), step, size.width).t();
}

}  // namespace arcfpm
