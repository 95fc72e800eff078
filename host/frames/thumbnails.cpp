#include "frames/thumbnails.hpp"

#include <Eigen/Core>

#include "support/numbers.hpp"

namespace arcfpm {
namespace {

template <class Pixel>
Thumbnail bin_frame(const FrameSource& frames, int frame, int bin) {
  using Sum = std::conditional_t<std::is_integral_v<Pixel>, std::int32_t, float>;
  constexpr int kStripRows = 128;
  const int width = frames.size.width;
  const int strip_rows = frames.whole_frames ? frames.size.height : kStripRows;
  Thumbnail thumbnail{cv::Mat1f(frames.size.height / bin, frames.size.width / bin)};
  std::vector<Sum> sums(width, 0);
  std::vector<Pixel> peaks(width, 0);
  std::vector<int> gaps(width, 0);
  Eigen::ArrayXd totals(thumbnail.means.cols);
  cv::Mat strip;
  for (int row = 0; row < thumbnail.means.rows * bin; ++row) {
    if (row % strip_rows == 0)
      strip = frames.read(frame, cv::Rect(0, row, width, strip_rows) & frames.area());
    const Pixel* __restrict line = strip.ptr<Pixel>(row % strip_rows);
    Sum* __restrict sum = sums.data();
    Pixel* __restrict peak = peaks.data();
    int* __restrict gap = gaps.data();
#pragma omp simd
    for (int col = 0; col < width; ++col) {
      Pixel value = line[col];
      if constexpr (!std::is_integral_v<Pixel>) {
        const bool finite = std::abs(value) < HUGE_VALF;
        gap[col] += finite ? 0 : 1;
        value = finite ? value : 0;
      }
      sum[col] += value;
      peak[col] = value > peak[col] ? value : peak[col];
    }
    if (row % bin != bin - 1) continue;
    float* means = thumbnail.means[row / bin];
    if constexpr (std::is_integral_v<Pixel>) {
      // Bins are narrow, so the vectors run across them.
      using Strided = Eigen::Map<const Eigen::ArrayXi, 0, Eigen::InnerStride<>>;
      totals.setZero();
      for (int i = 0; i < bin; ++i)
        totals += Strided(sum + i, totals.size(), Eigen::InnerStride<>(bin)).cast<double>();
      Eigen::Map<Eigen::ArrayXf>(means, totals.size()) = (totals / square(bin)).cast<float>();
    }
    for (int col = 0; !std::is_integral_v<Pixel> && col < thumbnail.means.cols;
         ++col, sum += bin, gap += bin) {
      const int lacking = std::accumulate(gap, gap + bin, 0);
      const double mean = std::accumulate(sum, sum + bin, 0.0) / (square(bin) - lacking);
      const float before = row >= bin ? means[col - thumbnail.means.cols] : col > 0 ? means[col - 1] : 0;
      means[col] = std::isfinite(mean) ? static_cast<float>(mean) : before;
      thumbnail.nans += lacking;
    }
    std::ranges::fill(sums, 0);
    if (!std::is_integral_v<Pixel>) std::ranges::fill(gaps, 0);
  }
  thumbnail.peak = std::ranges::max(peaks);
  return thumbnail;
}

}  // namespace

Thumbnail make_thumbnail(const FrameSource& frames, int frame, int bin) {
  if (frames.depth == CV_8U) return bin_frame<std::uint8_t>(frames, frame, bin);
  if (frames.depth == CV_16U) return bin_frame<std::uint16_t>(frames, frame, bin);
  return bin_frame<float>(frames, frame, bin);
}

}  // namespace arcfpm
