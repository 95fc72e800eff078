#pragma once

// Arithmetic on rows of pixels, which the compiler vectorises for the processor at hand.

#include <complex>

/// Compiles a function, with what it calls, for AVX2 as well. Without fused multiply-adds both give the same
/// numbers. It must neither read files nor allocate: GCC lets no exception out of such a function.
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && !defined(__SANITIZE_THREAD__)
#define ARCFPM_WIDE __attribute__((target_clones("avx2", "default"), flatten))
#else
#define ARCFPM_WIDE
#endif

namespace arcfpm {

/// line[i] *= factor * factors[i]
void multiply_row(std::complex<float>* line, int count, const std::complex<float>* factors,
                  std::complex<float> factor = 1);

/// line[i] *= exp(i phases[i]), good to 3e-7 of the phase.
void turn_row(std::complex<float>* line, int count, const float* phases);

/// Good to 2e-7 radians.
void to_polar(const std::complex<float>* line, int count, float* amplitudes, float* phases);

}  // namespace arcfpm
