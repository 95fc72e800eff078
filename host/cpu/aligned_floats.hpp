#pragma once

#include <hwy/aligned_allocator.h>

#include <algorithm>
#include <cstddef>
#include <new>

namespace arcfpm {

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

/// Brings an array into the second-level cache a few lines at a time, while arithmetic hides the wait.
struct Prefetcher {
  const float* next;

  template <int Lines>
  void fetch() {
    constexpr std::ptrdiff_t kFloatsPerLine = 16;
#pragma GCC unroll 16
    for (int i = 0; i < Lines; ++i, next += kFloatsPerLine) __builtin_prefetch(next, 0, 2);
  }
};

}  // namespace arcfpm
