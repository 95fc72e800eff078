// From a frame's spectrum to its correction: inverse transform, amplitude constraint, forward transform.
// Included once per Highway target.

#if defined(ARCFPM_SIMD_PROJECTION_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef ARCFPM_SIMD_PROJECTION_INL
#undef ARCFPM_SIMD_PROJECTION_INL
#else
#define ARCFPM_SIMD_PROJECTION_INL
#endif

#include "cpu/aligned_floats.hpp"
#include "cpu/simd_fft-inl.hpp"
#include "solver/formulas.hpp"

HWY_BEFORE_NAMESPACE();
namespace arcfpm::HWY_NAMESPACE {

/// Windows are strips of kLanes columns: [strip][row] complex vectors, width() rows and columns in all. They
/// sit in the corner of the transform, which only tilts the field's phase. Amplitudes are strips of kLanes
/// rows, [strip][column], with both axes in the order of sample_at().
class Projection {
 public:
  virtual ~Projection() = default;
  [[nodiscard]] virtual int width() const = 0;
  [[nodiscard]] virtual int sample_at(int position) const = 0;
  /// The correction is not normalised. `ahead` is fetched into the cache meanwhile.
  virtual FrameSums project(const FrameControl& frame, const float* amplitudes, const float* exit,
                            float* correction, Prefetcher ahead) = 0;
};

struct VectorSums {
  V misfit, cross, power, excess, inverse_power;
};

/// Good to 12 bits or more, so that one step of Newton's method reaches float precision.
HWY_INLINE V rough_inverse_root(V value) {
#if HWY_ARCH_X86 && HWY_TARGET != HWY_SCALAR && HWY_TARGET != HWY_EMU128
  return hn::ApproximateReciprocalSqrt(value);
#else
  return splat(1) / hn::Sqrt(value);
#endif
}

HWY_INLINE VectorSums zero_sums() { return {splat(0), splat(0), splat(0), splat(0), splat(0)}; }

/// The inverse's last sweep, constrain() and the forward transform's first sweep, without leaving the
/// registers.
template <int Size, int Inner>
HWY_NOINLINE void constrain_sweep(const FrameControl& frame, const float* HWY_RESTRICT amplitudes,
                                  float* HWY_RESTRICT work, VectorSums& totals, Prefetcher& prefetcher) {
  VectorSums sums = zero_sums();  // by strip, which keeps their rounding small
  Prefetcher ahead = prefetcher;
  const V background = splat(frame.background + kTiny);
  const V gain = splat(frame.gain);
  for (std::ptrdiff_t first = 0; first < Size; first += Inner) {
    CV spectrum[Inner];
    CV field[Inner];
#pragma GCC unroll 16
    for (int i = 0; i < Inner; ++i) spectrum[i] = load_pair(work + (first + i) * kPair);
    small_dft<Inner, +1>(spectrum, field);
    ahead.fetch<Inner * kLanes / 16>();
#pragma GCC unroll 16
    for (int i = 0; i < Inner; ++i) {
      const V amplitude = load_real(amplitudes + (first + i) * kLanes);
      const auto valid = amplitude >= hn::Zero(Tag());
      const V power = hn::MulAdd(field[i].re, field[i].re, hn::MulAdd(field[i].im, field[i].im, background));
      const V rough = rough_inverse_root(power);
      const V rough_squared = rough * rough;
      const V inverse = rough * hn::NegMulAdd(power * splat(0.5F), rough_squared, splat(1.5F));
      const V excess = hn::IfThenElseZero(valid, hn::MulSub(amplitude * gain, inverse, splat(1)));
      const V cross = excess * power;
      sums.misfit = hn::MulAdd(excess, cross, sums.misfit);
      sums.cross += cross;
      sums.excess += excess;
      sums.power = hn::IfThenElse(valid, sums.power + power, sums.power);
      sums.inverse_power = hn::IfThenElse(valid, sums.inverse_power + rough_squared, sums.inverse_power);
      field[i] = scaled(field[i], excess);
    }
    small_dft<Inner, -1>(field, spectrum);
#pragma GCC unroll 16
    for (int i = 0; i < Inner; ++i) store_pair(spectrum[i], work + (first + i) * kPair);
  }
  totals = {totals.misfit + sums.misfit, totals.cross + sums.cross, totals.power + sums.power,
            totals.excess + sums.excess, totals.inverse_power + sums.inverse_power};
  prefetcher = ahead;
}

/// Transposes `blocks` squares of complex vectors.
HWY_NOINLINE void transpose_blocks(const float* from, std::ptrdiff_t from_step, float* to,
                                   std::ptrdiff_t to_step, int blocks) {
  for (int block = 0; block < blocks; ++block, from += from_step, to += to_step) {
    for (const std::ptrdiff_t part : {std::ptrdiff_t{0}, kLanes})
      transpose(from + part, kPair, to + part, kPair);
  }
}

HWY_INLINE float total(V value) { return hn::GetLane(hn::SumOfLanes(Tag(), value)); }

template <int Size, int Width>
class SizedProjection final : public Projection {
 public:
  [[nodiscard]] int width() const override { return Width; }
  [[nodiscard]] int sample_at(int position) const override { return Fft::sample_at(position); }

  FrameSums project(const FrameControl& frame, const float* amplitudes, const float* exit, float* correction,
                    Prefetcher ahead) override {
    float* work = work_.data();
    for (std::ptrdiff_t strip = 0; strip < Width / kLanes; ++strip) {
      fft_.spread(exit + strip * kStrip, work);
      inner_sweep<Size, Fft::kInner, +1>(work);
      transpose_blocks(work, kBlock, halfway_.data() + strip * kBlock, kStrip, Size / kLanes);
    }
    VectorSums sums = zero_sums();
    for (std::ptrdiff_t strip = 0; strip < Size / kLanes; ++strip) {
      fft_.spread(halfway_.data() + strip * kStrip, work);
      constrain_sweep<Size, Fft::kInner>(frame, amplitudes + strip * Size * kLanes, work, sums, ahead);
      fft_.collect(work, halfway_.data() + strip * kStrip);
    }
    for (std::ptrdiff_t strip = 0; strip < Width / kLanes; ++strip) {
      transpose_blocks(halfway_.data() + strip * kBlock, kStrip, work, kBlock, Size / kLanes);
      inner_sweep<Size, Fft::kInner, -1>(work);
      fft_.collect(work, correction + strip * kStrip);
    }
    return {total(sums.misfit), total(sums.cross), total(sums.power), total(sums.excess),
            total(sums.inverse_power)};
  }

 private:
  using Fft = PrunedFft<Size, Width>;
  static constexpr std::ptrdiff_t kBlock = kLanes * kPair;
  static constexpr std::ptrdiff_t kStrip = Width * kPair;

  Fft fft_;
  /// One strip, small enough for the first-level cache; and the field after one axis.
  AlignedFloats work_{Size * kPair};
  AlignedFloats halfway_{Size / kLanes * kStrip};
};

/// The narrowest of the compiled widths that holds the window.
template <int Size, int Width, int... Wider>
std::unique_ptr<Projection> narrowest_projection(int window) {
  if constexpr (sizeof...(Wider) > 0) {
    if (window > Width) return narrowest_projection<Size, Wider...>(window);
  }
  return std::make_unique<SizedProjection<Size, Width>>();
}

inline std::unique_ptr<Projection> make_projection(const TileSizes& size) {
  if (size.grid == 64) return narrowest_projection<64, 48, 64>(size.window);
  if (size.grid == 128) return narrowest_projection<128, 64, 80, 96, 128>(size.window);
  return narrowest_projection<256, 176, 256>(size.window);
}

}  // namespace arcfpm::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
