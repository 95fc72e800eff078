// Stockham's transform, with a row or a column of the image in each vector lane.

#include "support/transform.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "support/transform.cpp"
#include <hwy/foreach_target.h>

#include <cstring>

#include "support/simd_fft-inl.hpp"
#include "support/work.hpp"

HWY_BEFORE_NAMESPACE();
namespace arcfpm::HWY_NAMESPACE {

template <int Sign>
class LaneTransform {
 public:
  explicit LaneTransform(std::ptrdiff_t size)
      : size_(size), values_(round_up(static_cast<int>(size), kLanes) * kPair), spare_(values_.size()) {
    roots_.reserve(size);
    for (int i = 0; i < size; ++i)
      roots_.emplace_back(std::polar(1.0, Sign * 2 * kPi * i / static_cast<double>(size)));
  }

  /// Complex vectors, with room up to a multiple of kLanes. run() may move them.
  [[nodiscard]] float* values() const { return values_.data(); }

  void run() {
    for (std::ptrdiff_t done = 1; done < size_; std::swap(values_, spare_)) {
      const std::ptrdiff_t left = size_ / done;
      std::ptrdiff_t radix = left % 8 == 0 && left != 16 ? 8 : left % 4 == 0 ? 4 : 2;
      while (left % radix != 0) ++radix;
      if (radix == 8) sweep<8>(done);
      if (radix == 4) sweep<4>(done);
      if (radix == 2) sweep<2>(done);
      if (radix % 2 == 1) odd_sweep(radix, done);
      done *= radix;
    }
  }

 private:
  [[nodiscard]] HWY_INLINE CV root(std::ptrdiff_t turns) const {
    return {splat(roots_[turns].real()), splat(roots_[turns].imag())};
  }

  template <int Radix>
  void sweep(std::ptrdiff_t done) {
    const std::ptrdiff_t apart = size_ / Radix;
    for (std::ptrdiff_t first = 0; first < apart; first += done) {
      for (std::ptrdiff_t i = 0; i < done; ++i) {
        const float* from = values_.data() + (first + i) * kPair;
        float* to = spare_.data() + (Radix * first + i) * kPair;
        small_dft<Radix, Sign>([&](int k) ARCFPM_LAMBDA { return load_pair(from + k * apart * kPair); },
                               [&](int k, CV value) ARCFPM_LAMBDA {
                                 store_pair(k == 0 ? value : times(root(k * first), value),
                                            to + k * done * kPair);
                               });
      }
    }
  }

  /// Outputs k and radix - k share their products.
  void odd_sweep(std::ptrdiff_t radix, std::ptrdiff_t done) {
    const std::ptrdiff_t apart = size_ / radix;
    for (std::ptrdiff_t first = 0; first < apart; first += done) {
      for (std::ptrdiff_t i = 0; i < done; ++i) {
        const float* from = values_.data() + (first + i) * kPair;
        float* to = spare_.data() + (radix * first + i) * kPair;
        for (std::ptrdiff_t k = 0; 2 * k < radix; ++k) {
          CV even = load_pair(from);
          CV odd{splat(0), splat(0)};
          for (std::ptrdiff_t j = 1, turns = k; 2 * j < radix;
               ++j, turns += turns + k < radix ? k : k - radix) {
            const CV a = load_pair(from + j * apart * kPair);
            const CV b = load_pair(from + (radix - j) * apart * kPair);
            const CV turn = root(turns * apart);
            even = add_scaled({a.re + b.re, a.im + b.im}, turn.re, even);
            odd = add_scaled({b.im - a.im, a.re - b.re}, turn.im, odd);
          }
          store_pair(times(root(k * first), {even.re + odd.re, even.im + odd.im}), to + k * done * kPair);
          if (k == 0) continue;
          store_pair(times(root((radix - k) * first), {even.re - odd.re, even.im - odd.im}),
                     to + (radix - k) * done * kPair);
        }
      }
    }
  }

  std::ptrdiff_t size_;
  AlignedFloats values_, spare_;
  std::vector<std::complex<float>> roots_;
};

template <int Sign>
void transform_both_axes(cv::Mat_<std::complex<float>>& image) {
  const std::ptrdiff_t rows = round_up(image.rows, kLanes);
  const std::ptrdiff_t cols = round_up(image.cols, kLanes);
  // Strips of kLanes columns, [strip][row] complex vectors; and kLanes rows as they lie in the image.
  const AlignedFloats strips(2 * rows * cols);
  const AlignedFloats lines(2 * kLanes * cols);
  LaneTransform<Sign> along_rows(image.cols);
  for (int top = 0; top < image.rows; top += kLanes) {
    const cv::Mat part = image.rowRange(top, std::min<int>(image.rows, top + kLanes));
    if (cv::countNonZero(part.reshape(1)) == 0) continue;
    for (int row = 0; row < part.rows; ++row)
      std::memcpy(lines.data() + 2 * cols * row, part.ptr(row), part.cols * part.elemSize());
    for (std::ptrdiff_t at = 0; at < 2 * cols; at += kLanes)
      transpose(lines.data() + at, 2 * cols, along_rows.values() + at * kLanes, kLanes);
    along_rows.run();
    for (std::ptrdiff_t left = 0; left < cols; left += kLanes) {
      for (const std::ptrdiff_t half : {std::ptrdiff_t{0}, kLanes})
        transpose(along_rows.values() + left * kPair + half, kPair,
                  strips.data() + 2 * left * rows + top * kPair + half, kPair);
    }
  }
  LaneTransform<Sign> along_columns(image.rows);
  for (std::ptrdiff_t left = 0; left < cols; left += kLanes) {
    std::copy_n(strips.data() + 2 * left * rows, rows * kPair, along_columns.values());
    along_columns.run();
    for (int row = 0; row < image.rows; ++row) {
      const CV value = load_pair(along_columns.values() + row * kPair);
      auto* to = reinterpret_cast<float*>(image[row] + left);
      const bool whole = left + kLanes <= image.cols;
      hn::StoreInterleaved2(value.re, value.im, Tag(), whole ? to : lines.data());
      if (!whole) std::copy_n(lines.data(), 2 * (image.cols - left), to);
    }
  }
}

void transform_on_target(cv::Mat_<std::complex<float>>& image, bool inverse) {
  return inverse ? transform_both_axes<+1>(image) : transform_both_axes<-1>(image);
}

}  // namespace arcfpm::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace arcfpm {

HWY_EXPORT(transform_on_target);

void fourier_transform(cv::Mat_<std::complex<float>>& image, bool inverse) {
  HWY_DYNAMIC_DISPATCH(transform_on_target)(image, inverse);
}

void transform_2d(cv::InputArray from, cv::OutputArray to, int flags) {
  CV_Assert(from.depth() == CV_32F);
  count_work({{{round_to_int(std::sqrt(from.total())), 1}}});
  const bool real_output = (flags & cv::DFT_REAL_OUTPUT) != 0;
  const double scale = (flags & cv::DFT_SCALE) != 0 ? 1 / static_cast<double>(from.total()) : 1;
  cv::Mat source = from.getMat();
  if (source.channels() == 1)
    cv::merge(std::vector<cv::Mat>{source, cv::Mat::zeros(source.size(), CV_32F)}, source);
  cv::Mat complex;
  if (!real_output) {
    to.create(source.size(), CV_32FC2);
    complex = to.getMat();
  }
  source.convertTo(complex, CV_32F, scale);
  cv::Mat_<std::complex<float>> image = complex;
  fourier_transform(image, (flags & cv::DFT_INVERSE) != 0);
  if (real_output) cv::extractChannel(image, to, 0);
}

}  // namespace arcfpm
#endif
