#pragma once

#include <hwy/aligned_allocator.h>

#include <algorithm>
#include <cstddef>
#include <new>

namespace arcfpm {

inline constexpr std::ptrdiff_t kFloatsPerLine = 16;

/// Zeroed floats, aligned for any vector.
class AlignedFloats {
 public:
  explicit AlignedFloats(std::size_t count) : values_(hwy::AllocateAligned<float>(count)), count_(count) {
    if (!values_) throw std::bad_alloc();
    clear();
  }
  void clear() { std::fill_n(data(), count_, 0.0F); }
  [[nodiscard]] float* data() const { return values_.get(); }
  [[nodiscard]] std::size_t size() const { return count_; }

 private:
  hwy::AlignedFreeUniquePtr<float[]> values_;
  std::size_t count_;
};

/// Brings the next frame's amplitudes, and its window of the spectrum, into the second-level cache a few
/// lines at a time, while arithmetic hides the wait.
struct Prefetcher {
  const float* amplitudes;
  const float* window_row;
  std::ptrdiff_t row_stride;
  int row_length;
  int rows_left;

  template <int AmplitudeLines>
  void fetch() {
#pragma GCC unroll 16
    for (int i = 0; i < AmplitudeLines; ++i, amplitudes += kFloatsPerLine)
      __builtin_prefetch(amplitudes, 0, 2);
    if (--rows_left <= 0) return;
    for (std::ptrdiff_t i = 0; i < row_length + kFloatsPerLine - 1; i += kFloatsPerLine)
      __builtin_prefetch(window_row + i, 0, 2);
    window_row += row_stride;
  }
};

}  // namespace arcfpm
