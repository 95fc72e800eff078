#include "support/rows.hpp"

#include "support/numbers.hpp"

// Loops over std::complex are not vectorised, and neither are calls of sin, cos and atan2.

namespace arcfpm {
namespace {

constexpr auto kHalfTurn = static_cast<float>(kPi);

inline void multiply_at(float* line, std::ptrdiff_t i, float re, float im) {
  const float own_re = line[2 * i];
  const float own_im = line[2 * i + 1];
  line[2 * i] = own_re * re - own_im * im;
  line[2 * i + 1] = own_re * im + own_im * re;
}

}  // namespace

ARCFPM_WIDE void multiply_row(std::complex<float>* line, int count, const std::complex<float>* factors,
                              std::complex<float> factor) {
  auto* values = reinterpret_cast<float*>(line);
  const auto* by = reinterpret_cast<const float*>(factors);
  const float re = factor.real();
  const float im = factor.imag();
#pragma omp simd
  for (std::ptrdiff_t i = 0; i < count; ++i)
    multiply_at(values, i, re * by[2 * i] - im * by[2 * i + 1], re * by[2 * i + 1] + im * by[2 * i]);
}

ARCFPM_WIDE void turn_row(std::complex<float>* line, int count, const float* phases) {
  auto* values = reinterpret_cast<float*>(line);
#pragma omp simd
  for (std::ptrdiff_t i = 0; i < count; ++i) {
    const float turns = phases[i] * (0.5F / kHalfTurn);
    const auto whole = static_cast<float>(static_cast<int>(turns + std::copysign(0.5F, turns)));
    // Taylor's series for half the angle, which is within a quarter turn.
    const float half = (turns - whole) * kHalfTurn;
    float cosine = 1;
    float sine = 1;
#pragma GCC unroll 8
    for (int k = 12; k > 0; k -= 2) {
      cosine = 1 - half * half * cosine * (1 / static_cast<float>(k * (k - 1)));
      sine = 1 - half * half * sine * (1 / static_cast<float>(k * (k + 1)));
    }
    sine *= half;
    multiply_at(values, i, cosine * cosine - sine * sine, 2 * sine * cosine);
  }
}

ARCFPM_WIDE void to_polar(const std::complex<float>* line, int count, float* amplitudes, float* phases) {
  const auto* values = reinterpret_cast<const float*>(line);
#pragma omp simd
  for (std::ptrdiff_t i = 0; i < count; ++i) {
    const float re = values[2 * i];
    const float im = values[2 * i + 1];
    const float modulus = std::sqrt(re * re + im * im);
    // tan(angle / 4) in the right half-plane is at most 0.42, where the series is short.
    const float along = std::abs(re) + modulus;
    const float t = std::abs(im) / (along + std::sqrt(along * along + im * im) + 1e-37F);
    float series = 0;
#pragma GCC unroll 8
    for (int k = 15; k > 0; k -= 2) series = 1 / static_cast<float>(k) - t * t * series;
    const float angle = 4 * t * series;
    amplitudes[i] = modulus;
    phases[i] = std::copysign(kHalfTurn / 2 - std::copysign(kHalfTurn / 2 - angle, re), im);
  }
}

}  // namespace arcfpm
