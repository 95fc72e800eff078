#include "stitch/resample.hpp"

#include <opencv2/core.hpp>

#include "support/numbers.hpp"
#include "support/rows.hpp"

namespace arcfpm {
namespace {

double lanczos(double distance) {
  const double angle = kPi * distance;
  return std::abs(angle) < 1e-6
             ? 1
             : kResamplingReach * std::sin(angle) * std::sin(angle / kResamplingReach) / square(angle);
}

constexpr int kTaps = 2 * kResamplingReach;
using Weights = Eigen::Array<float, kTaps, 1>;

/// Where a sample comes from along one axis.
struct Taps {
  explicit Taps(double place) {
    static const auto kByFraction = [] {
      std::array<Weights, kPlacesPerPixel> all;
      for (int i = 0; i < kPlacesPerPixel; ++i) {
        for (int tap = 0; tap < kTaps; ++tap)
          all.at(i)[tap] =
              static_cast<float>(lanczos(tap + 1 - kResamplingReach - 1.0 * i / kPlacesPerPixel));
        all.at(i) /= all.at(i).sum();
      }
      return all;
    }();
    const int steps = floor_to_int(place * kPlacesPerPixel + 0.5);
    const int fraction = wrapped(steps, kPlacesPerPixel);
    first = (steps - fraction) / kPlacesPerPixel - kResamplingReach + 1;
    weights = &kByFraction.at(fraction);
  }

  int first;
  const Weights* weights;
};

/// `count` pixels at once, each from pixels that lie `stride` floats apart. cv::warpAffine would take longer
/// than the rest of stitching and writing.
ARCFPM_WIDE void add_taps(const float* from, std::ptrdiff_t stride, const Weights& weights, int count,
                          float* to) {
  std::array<float, kTaps> own{};
  std::ranges::copy(weights, own.begin());
#pragma omp simd
  for (std::ptrdiff_t i = 0; i < 2L * count; ++i) {
    float sum = 0;
#pragma GCC unroll 8
    for (int tap = 0; tap < kTaps; ++tap) sum += own[tap] * from[i + tap * stride];
    to[i] = sum;
  }
}

}  // namespace

ComplexImage resampled(const ComplexImage& image, const Vec2& start, double step, const cv::Size& size) {
  const auto across = [&](int col) { return Taps(start.x() + step * col); };
  const auto down = [&](int row) { return Taps(start.y() + step * row); };
  const cv::Rect whole({0, 0}, image.size());
  const cv::Rect needed =
      whole | cv::Rect(cv::Point(across(0).first, down(0).first),
                       cv::Point(across(size.width - 1).first + kTaps, down(size.height - 1).first + kTaps));
  ComplexImage padded = image;
  if (needed != whole)
    cv::copyMakeBorder(image, padded, -needed.y, needed.br().y - image.rows, -needed.x,
                       needed.br().x - image.cols, cv::BORDER_REPLICATE | cv::BORDER_ISOLATED);
  // Neighbouring columns mostly have the same weights.
  std::vector<std::pair<cv::Range, Taps>> runs;
  for (int col = 0; col < size.width; ++col) {
    const Taps taps = across(col);
    if (runs.empty() || taps.weights != runs.back().second.weights ||
        taps.first != runs.back().second.first + runs.back().first.size())
      runs.emplace_back(cv::Range(col, col), taps);
    ++runs.back().first.end;
  }
  ComplexImage result(size);
  ComplexImage line(1, padded.cols);
  for (int row = 0; row < size.height; ++row) {
    const Taps taps = down(row);
    add_taps(padded.ptr<float>(taps.first - needed.y), static_cast<std::ptrdiff_t>(padded.step1()),
             *taps.weights, padded.cols, line.ptr<float>());
    for (const auto& [cols, own] : runs)
      add_taps(line.ptr<float>(0, own.first - needed.x), 2, *own.weights, cols.size(),
               result.ptr<float>(row, cols.start));
  }
  return result;
}

}  // namespace arcfpm
