// Transforms with one independent signal in each vector lane. Included once per Highway target.
//
// A transform of Outer * Inner points is two sweeps of register-sized transforms. The inverse leaves its
// result in a scrambled order, which the forward one takes, so nothing is ever reordered.

#if defined(ARCFPM_SIMD_FFT_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef ARCFPM_SIMD_FFT_INL
#undef ARCFPM_SIMD_FFT_INL
#else
#define ARCFPM_SIMD_FFT_INL
#endif

#include <hwy/highway.h>

#include <array>
#include <complex>
#include <cstddef>

#include "support/numbers.hpp"

HWY_BEFORE_NAMESPACE();
namespace arcfpm::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;
using Tag = hn::CappedTag<float, 16>;
using V = hn::Vec<Tag>;
inline constexpr std::ptrdiff_t kLanes = hn::MaxLanes(Tag());
/// Floats in a complex vector: its real parts, then its imaginary ones.
inline constexpr std::ptrdiff_t kPair = 2 * kLanes;

struct CV {
  V re, im;
};

HWY_INLINE V splat(float value) { return hn::Set(Tag(), value); }
HWY_INLINE V load_real(const float* from) { return hn::Load(Tag(), from); }
HWY_INLINE void store_real(V value, float* to) { hn::Store(value, Tag(), to); }
HWY_INLINE CV load_pair(const float* from) { return {load_real(from), load_real(from + kLanes)}; }
HWY_INLINE void store_pair(CV value, float* to) {
  store_real(value.re, to);
  store_real(value.im, to + kLanes);
}
HWY_INLINE V norm(CV a) { return hn::MulAdd(a.re, a.re, a.im * a.im); }
HWY_INLINE CV scaled(CV a, V factor) { return {a.re * factor, a.im * factor}; }
HWY_INLINE CV add_scaled(CV a, V factor, CV sum) {
  return {hn::MulAdd(a.re, factor, sum.re), hn::MulAdd(a.im, factor, sum.im)};
}
HWY_INLINE CV times(CV a, CV b) {
  return {hn::NegMulAdd(a.im, b.im, a.re * b.re), hn::MulAdd(a.im, b.re, a.re * b.im)};
}
/// conj(a) * b
HWY_INLINE CV conj_times(CV a, CV b) {
  return {hn::MulAdd(a.im, b.im, a.re * b.re), hn::NegMulAdd(a.im, b.re, a.re * b.im)};
}

/// sum = a + w b and difference = a - w b, for w = exp(Sign i pi Angle / 16).
template <int Sign, int Angle>
HWY_INLINE void butterfly(CV a, CV b, CV& sum, CV& difference) {
  if constexpr (Angle == 0) {
    sum = {a.re + b.re, a.im + b.im};
    difference = {a.re - b.re, a.im - b.im};
  } else if constexpr (Angle == 8) {
    (Sign > 0 ? sum : difference) = CV{a.re - b.im, a.im + b.re};
    (Sign > 0 ? difference : sum) = CV{a.re + b.im, a.im - b.re};
  } else {
    // w = cos (1 + i tan) makes this six fused multiply-adds.
    constexpr std::array<float, 8> kCosine{
        1, 0.980785280F, 0.923879533F, 0.831469612F, 0.707106781F, 0.555570233F, 0.382683432F, 0.195090322F};
    constexpr float kCos = Angle < 8 ? kCosine[Angle % 8] : -kCosine[(16 - Angle) % 8];
    constexpr float kTan = Sign * kCosine[(Angle < 8 ? 8 - Angle : Angle - 8) % 8] / kCos;
    const CV turned{hn::NegMulAdd(splat(kTan), b.im, b.re), hn::MulAdd(splat(kTan), b.re, b.im)};
    sum = add_scaled(turned, splat(kCos), a);
    difference = {hn::NegMulAdd(turned.re, splat(kCos), a.re), hn::NegMulAdd(turned.im, splat(kCos), a.im)};
  }
}

template <int Points, int Sign, int K = 0>
HWY_INLINE void combine(CV* out) {
  butterfly<Sign, 32 * K / Points>(out[K], out[K + Points / 2], out[K], out[K + Points / 2]);
  if constexpr (K + 1 < Points / 2) combine<Points, Sign, K + 1>(out);
}

/// A transform of up to 32 points whose inputs are zero from the Live-th on. Outputs that the caller leaves
/// unused are pruned by the compiler.
template <int Points, int Sign, int Live = Points, int Stride = 1>
HWY_INLINE void small_dft(const CV* in, CV* out) {
  if constexpr (Live == 1) {
#pragma GCC unroll 16
    for (int k = 0; k < Points; ++k) out[k] = in[0];
  } else {
    small_dft<Points / 2, Sign, (Live + 1) / 2, 2 * Stride>(in, out);
    small_dft<Points / 2, Sign, Live / 2, 2 * Stride>(in + Stride, out + Points / 2);
    combine<Points, Sign>(out);
  }
}

/// Transposes kLanes vectors.
HWY_INLINE void transpose(const float* from, std::ptrdiff_t from_stride, float* to,
                          std::ptrdiff_t to_stride) {
  V rows[kLanes];
#pragma GCC unroll 16
  for (int i = 0; i < kLanes; ++i) rows[i] = load_real(from + i * from_stride);
#if HWY_TARGET != HWY_SCALAR
#pragma GCC unroll 4
  for (int span = 1; span < kLanes; span *= 2) {
    V next[kLanes];
#pragma GCC unroll 8
    for (std::ptrdiff_t i = 0; i < kLanes / 2; ++i) {
      next[i] = hn::ConcatEven(Tag(), rows[2 * i + 1], rows[2 * i]);
      next[i + kLanes / 2] = hn::ConcatOdd(Tag(), rows[2 * i + 1], rows[2 * i]);
    }
#pragma GCC unroll 16
    for (int i = 0; i < kLanes; ++i) rows[i] = next[i];
  }
#endif
#pragma GCC unroll 16
  for (int i = 0; i < kLanes; ++i) store_real(rows[i], to + i * to_stride);
}

/// Transforms between the first Width frequencies and all Size samples.
template <int Size, int Width>
class PrunedFft {
 public:
  static constexpr std::ptrdiff_t kInner = Size > 128 ? 16 : 8;
  static constexpr std::ptrdiff_t kOuter = Size / kInner;

  /// Which sample the inverse leaves at a position.
  static constexpr int sample_at(int position) { return position / kInner + kOuter * (position % kInner); }

  PrunedFft() {
    for (int i = 0; i < Size; ++i) {
      const std::ptrdiff_t turns = i / kOuter * (i % kOuter);
      twiddles_[i] = std::complex<float>(std::polar(1.0, 2 * kPi * static_cast<double>(turns) / Size));
    }
  }

  /// The inverse's first sweep, from Width complex vectors into Size.
  HWY_NOINLINE void spread(const float* HWY_RESTRICT from, float* HWY_RESTRICT work) const {
    for (std::ptrdiff_t j = 0; j < kInner; ++j) {
      CV in[kOuter];
      CV out[kOuter];
#pragma GCC unroll 32
      for (int i = 0; i < kLive; ++i) in[i] = load_pair(from + (i * kInner + j) * kPair);
      small_dft<kOuter, +1, kLive>(in, out);
      store_pair(out[0], work + j * kPair);
#pragma GCC unroll 32
      for (int k = 1; k < kOuter; ++k)
        store_pair(times(twiddle(j, k), out[k]), work + (k * kInner + j) * kPair);
    }
  }

  /// The forward transform's last sweep, from Size complex vectors into Width.
  HWY_NOINLINE void collect(const float* HWY_RESTRICT work, float* HWY_RESTRICT to) const {
    for (std::ptrdiff_t j = 0; j < kInner; ++j) {
      CV in[kOuter];
      CV out[kOuter];
      in[0] = load_pair(work + j * kPair);
#pragma GCC unroll 32
      for (int k = 1; k < kOuter; ++k)
        in[k] = conj_times(twiddle(j, k), load_pair(work + (k * kInner + j) * kPair));
      small_dft<kOuter, -1>(in, out);
#pragma GCC unroll 32
      for (int i = 0; i < kLive; ++i) store_pair(out[i], to + (i * kInner + j) * kPair);
    }
  }

 private:
  static constexpr int kLive = Width / kInner;

  [[nodiscard]] HWY_INLINE CV twiddle(std::ptrdiff_t j, int k) const {
    return {splat(twiddles_[j * kOuter + k].real()), splat(twiddles_[j * kOuter + k].imag())};
  }

  std::array<std::complex<float>, Size> twiddles_;
};

/// The inverse's last sweep (Sign +1) or the forward transform's first (Sign -1), in place.
template <int Size, int Inner, int Sign>
HWY_NOINLINE void inner_sweep(float* work) {
  for (float* group = work; group < work + Size * kPair; group += Inner * kPair) {
    CV in[Inner];
    CV out[Inner];
#pragma GCC unroll 16
    for (int i = 0; i < Inner; ++i) in[i] = load_pair(group + i * kPair);
    small_dft<Inner, Sign>(in, out);
#pragma GCC unroll 16
    for (int i = 0; i < Inner; ++i) store_pair(out[i], group + i * kPair);
  }
}

}  // namespace arcfpm::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
