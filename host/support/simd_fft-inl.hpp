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

#include "support/aligned_floats.hpp"
#include "support/numbers.hpp"

#undef ARCFPM_LAMBDA
/// Lambdas do not inherit the target, and must not stay calls.
#define ARCFPM_LAMBDA HWY_ATTR __attribute__((always_inline))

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

struct ToArray {
  CV* values;
  HWY_INLINE void operator()(int k, CV value) const { values[k] = value; }
};

template <int Points, int Sign, int K = 0, class Put>
HWY_INLINE void combine(const CV* even, const CV* odd, Put put) {
  CV sum;
  CV difference;
  butterfly<Sign, 32 * K / Points>(even[K], odd[K], sum, difference);
  put(K, sum);
  put(K + Points / 2, difference);
  if constexpr (K + 1 < Points / 2) combine<Points, Sign, K + 1>(even, odd, put);
}

/// A transform of up to 32 points whose inputs get(i) are zero from the Live-th on. Inputs are fetched as
/// late and outputs put(k, value) as early as can be, which spares registers. Unused ones are pruned by the
/// compiler.
template <int Points, int Sign, int Live = Points, int First = 0, int Stride = 1, class Get, class Put>
HWY_INLINE void small_dft(Get get, Put put) {
  if constexpr (Live == 1) {
    const CV only = get(First);
#pragma GCC unroll 16
    for (int k = 0; k < Points; ++k) put(k, only);
  } else {
    CV even[Points / 2];
    CV odd[Points / 2];
    small_dft<Points / 2, Sign, (Live + 1) / 2, First, 2 * Stride>(get, ToArray{even});
    small_dft<Points / 2, Sign, Live / 2, First + Stride, 2 * Stride>(get, ToArray{odd});
    combine<Points, Sign>(even, odd, put);
  }
}

/// Transposes kLanes vectors.
HWY_INLINE void transpose(const float* from, std::ptrdiff_t from_stride, float* to,
                          std::ptrdiff_t to_stride) {
#if HWY_TARGET == HWY_AVX2
  // Shuffles across a vector's halves are slow here, so the loads exchange the halves.
  const hn::Half<Tag> half;
  const hn::Repartition<double, Tag> pairs;
#pragma GCC unroll 2
  for (std::ptrdiff_t first = 0; first < kLanes; first += 4) {
    const auto row = [&](std::ptrdiff_t i) ARCFPM_LAMBDA {
      return hn::Combine(Tag(), hn::Load(half, from + (i + 4) * from_stride + first),
                         hn::Load(half, from + i * from_stride + first));
    };
    const auto store_two = [&](V upper, V lower, std::ptrdiff_t i) ARCFPM_LAMBDA {
      const auto a = hn::BitCast(pairs, upper);
      const auto b = hn::BitCast(pairs, lower);
      store_real(hn::BitCast(Tag(), hn::InterleaveLower(pairs, a, b)), to + (first + i) * to_stride);
      store_real(hn::BitCast(Tag(), hn::InterleaveUpper(pairs, a, b)), to + (first + i + 1) * to_stride);
    };
    const V rows[] = {row(0), row(1), row(2), row(3)};
    store_two(hn::InterleaveLower(Tag(), rows[0], rows[1]), hn::InterleaveLower(Tag(), rows[2], rows[3]), 0);
    store_two(hn::InterleaveUpper(Tag(), rows[0], rows[1]), hn::InterleaveUpper(Tag(), rows[2], rows[3]), 2);
  }
#else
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
#endif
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
      fetch_next(from, j);
      small_dft<kOuter, +1, kLive>(
          [&](int i) ARCFPM_LAMBDA { return load_pair(from + (i * kInner + j) * kPair); },
          [&](int k, CV value) ARCFPM_LAMBDA {
            store_pair(k == 0 ? value : times(twiddle(j, k), value), work + (k * kInner + j) * kPair);
          });
    }
  }

  /// The forward transform's last sweep, from Size complex vectors into Width.
  HWY_NOINLINE void collect(const float* HWY_RESTRICT work, float* HWY_RESTRICT to) const {
    for (std::ptrdiff_t j = 0; j < kInner; ++j) {
      fetch_next(to, j);
      small_dft<kOuter, -1>(
          [&](int k) ARCFPM_LAMBDA {
            const CV value = load_pair(work + (k * kInner + j) * kPair);
            return k == 0 ? value : conj_times(twiddle(j, k), value);
          },
          [&](int i, CV value) ARCFPM_LAMBDA {
            if (i < kLive) store_pair(value, to + (i * kInner + j) * kPair);
          });
    }
  }

 private:
  static constexpr int kLive = Width / kInner;

  /// Large fields do not stay in the cache, and the processor does not foresee a sweep's strides. So each
  /// step fetches its share of the strip that follows.
  static HWY_INLINE void fetch_next(const float* strip, std::ptrdiff_t step) {
    if constexpr (Size > 128) {
#pragma GCC unroll 64
      for (std::ptrdiff_t i = 0; i < kLive * kPair; i += kFloatsPerLine)
        __builtin_prefetch(strip + (Width + step * kLive) * kPair + i, 0, 2);
    }
  }

  [[nodiscard]] HWY_INLINE CV twiddle(std::ptrdiff_t j, int k) const {
    return {splat(twiddles_[j * kOuter + k].real()), splat(twiddles_[j * kOuter + k].imag())};
  }

  std::array<std::complex<float>, Size> twiddles_;
};

/// The inverse's last sweep (Sign +1) or the forward transform's first (Sign -1), in place.
template <int Size, int Inner, int Sign>
HWY_NOINLINE void inner_sweep(float* work) {
  for (float* group = work; group < work + Size * kPair; group += Inner * kPair) {
    small_dft<Inner, Sign>([&](int i) ARCFPM_LAMBDA { return load_pair(group + i * kPair); },
                           [&](int k, CV value) ARCFPM_LAMBDA { store_pair(value, group + k * kPair); });
  }
}

}  // namespace arcfpm::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
