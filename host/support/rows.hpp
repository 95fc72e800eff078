#pragma once

// Arithmetic on rows of pixels, which the compiler vectorises for the processor at hand.

#include <algorithm>
#include <complex>
#include <opencv2/core/mat.hpp>

/// Compiles a function, with what it calls, for AVX2 as well. Without fused multiply-adds both give the same
/// numbers. It must neither read files nor allocate: GCC lets no exception out of such a function.
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && !defined(__SANITIZE_THREAD__)
#define ARCFPM_WIDE __attribute__((target_clones("avx2", "default"), flatten))
#else
#define ARCFPM_WIDE
#endif

namespace arcfpm {

/// A tile's rows are short and far apart in their frame, so the processor does not foresee them.
inline void prefetch_row_ahead(const cv::Mat& pixels, int row) {
  constexpr int kRowsAhead = 8;
  constexpr std::size_t kCacheLine = 64;
  const uchar* ahead = pixels.ptr(std::min(row + kRowsAhead, pixels.rows - 1));
  const std::size_t bytes = pixels.cols * pixels.elemSize();
  for (std::size_t i = 0; i < bytes; i += kCacheLine) __builtin_prefetch(ahead + i);
  __builtin_prefetch(ahead + bytes - 1);
}

/// line[i] *= factor * factors[i]
void multiply_row(std::complex<float>* line, int count, const std::complex<float>* factors,
                  std::complex<float> factor = 1);

/// line[i] *= exp(i phases[i]), good to 3e-7 of the phase.
void turn_row(std::complex<float>* line, int count, const float* phases);

/// Good to 2e-7 radians.
void to_polar(const std::complex<float>* line, int count, float* amplitudes, float* phases);

}  // namespace arcfpm
