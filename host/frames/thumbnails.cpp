#include "frames/thumbnails.hpp"

#include "support/numbers.hpp"
#include "support/rows.hpp"

namespace arcfpm {
namespace {

/// A few rows of a frame, added up column by column.
template <class Pixel>
class ColumnSums {
 public:
  explicit ColumnSums(int width)
      : sums_(width, 0), peaks_(width, 0), lows_(kWhole ? 0 : width, 0), gaps_(lows_.size(), 0) {}

  ARCFPM_WIDE void add(const Pixel* __restrict line) {
    Sum* __restrict sum = sums_.data();
    Pixel* __restrict peak = peaks_.data();
    Pixel* __restrict low = lows_.data();
    int* __restrict gap = gaps_.data();
    const int width = length(sums_);
#pragma omp simd
    for (int col = 0; col < width; ++col) {
      Pixel value = line[col];
      if constexpr (!kWhole) {
        const bool finite = std::abs(value) < HUGE_VALF;
        gap[col] += finite ? 0 : 1;
        value = finite ? value : 0;
        low[col] = value < low[col] ? value : low[col];
      }
      sum[col] += value;
      peak[col] = value > peak[col] ? value : peak[col];
    }
  }

  /// Gives a row of the thumbnail its means, and starts again.
  ARCFPM_WIDE void finish_row(int row, int bin, Thumbnail& thumbnail) {
    float* means = thumbnail.means[row];
    const int cols = thumbnail.means.cols;
    if constexpr (kWhole) {
      whole_means<2, 3, 4>(bin, cols, means);
    } else {
      for (int col = 0; col < cols; ++col) {
        const auto total = [&](const auto& values) {
          return std::accumulate(values.begin() + col * bin, values.begin() + (col + 1) * bin, 0.0);
        };
        const double mean = total(sums_) / (square(bin) - total(gaps_));
        const float before = row > 0 ? means[col - cols] : col > 0 ? means[col - 1] : 0;
        means[col] = std::isfinite(mean) ? static_cast<float>(mean) : before;
        thumbnail.nans += round_to_int(total(gaps_));
      }
    }
    std::ranges::fill(sums_, 0);
    std::ranges::fill(gaps_, 0);
  }

  [[nodiscard]] float peak() const { return std::ranges::max(peaks_); }
  [[nodiscard]] float lowest() const { return kWhole ? 0 : std::ranges::min(lows_); }

 private:
  static constexpr bool kWhole = std::is_integral_v<Pixel>;
  using Sum = std::conditional_t<kWhole, std::int32_t, float>;

  /// Narrow bins are many, and are only vectorised if their width is known.
  template <int Narrow = 0, int... Wider>
  void whole_means(int bin, int cols, float* __restrict means) const {
    const Sum* __restrict sums = sums_.data();
    if constexpr (Narrow == 0) {
      for (int col = 0; col < cols; ++col, sums += bin)
        means[col] = static_cast<float>(std::accumulate(sums, sums + bin, 0.0) / square(bin));
    } else if (bin != Narrow) {
      whole_means<Wider...>(bin, cols, means);
    } else {
#pragma omp simd
      for (std::ptrdiff_t col = 0; col < cols; ++col) {
        Sum total = 0;
#pragma GCC unroll 4
        for (int i = 0; i < Narrow; ++i) total += sums[col * Narrow + i];
        means[col] = static_cast<float>(total) / square(Narrow);
      }
    }
  }

  std::vector<Sum> sums_;
  std::vector<Pixel> peaks_, lows_;
  /// How many pixels are no finite number.
  std::vector<int> gaps_;
};

template <class Pixel>
Thumbnail bin_frame(const FrameSource& frames, int frame, int bin) {
  constexpr int kStripRows = 128;
  const int width = frames.size.width;
  const int strip_rows = frames.whole_frames ? frames.size.height : kStripRows;
  Thumbnail thumbnail{cv::Mat1f(frames.size.height / bin, frames.size.width / bin)};
  ColumnSums<Pixel> sums(width);
  cv::Mat strip;
  for (int row = 0; row < thumbnail.means.rows * bin; ++row) {
    if (row % strip_rows == 0)
      strip = frames.read(frame, cv::Rect(0, row, width, strip_rows) & frames.area());
    sums.add(strip.ptr<Pixel>(row % strip_rows));
    if (row % bin == bin - 1) sums.finish_row(row / bin, bin, thumbnail);
  }
  thumbnail.peak = sums.peak();
  thumbnail.lowest = sums.lowest();
  return thumbnail;
}

}  // namespace

Thumbnail make_thumbnail(const FrameSource& frames, int frame, int bin) {
  if (frames.depth == CV_8U) return bin_frame<std::uint8_t>(frames, frame, bin);
  if (frames.depth == CV_16U) return bin_frame<std::uint16_t>(frames, frame, bin);
  return bin_frame<float>(frames, frame, bin);
}

}  // namespace arcfpm
