// From a frame's spectrum to its correction: inverse transform, amplitude constraint, forward transform.
// Included once per Highway target.

#if defined(ARCFPM_SIMD_PROJECTION_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef ARCFPM_SIMD_PROJECTION_INL
#undef ARCFPM_SIMD_PROJECTION_INL
#else
#define ARCFPM_SIMD_PROJECTION_INL
#endif

#include "solver/formulas.hpp"
#include "support/aligned_floats.hpp"
#include "support/simd_fft-inl.hpp"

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
  /// Takes a mode's window through the first axis of the inverse transform.
  virtual void enter(int mode, const float* exit) = 0;
  /// Constrains the first `modes` that were entered. `ahead` is fetched into the cache meanwhile.
  /// `cells` are added to, unless they are null.
  virtual FrameSums project(const FrameControl& frame, const float* amplitudes, int modes, Prefetcher ahead,
                            CellSums* cells) = 0;
  /// A mode's correction, not normalised. A frame that was only measured has none.
  virtual void leave(int mode, float* correction) = 0;
};

struct VectorSums {
  V misfit, cross, power, excess, inverse_power;
};

/// The columns of a strip that lie in one column of cells. `ignored` is 1 or 0.
struct Band {
  V misfit, light, ignored;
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

/// constrain() for a vector of pixels. Its sums are those of one strip, which keeps their rounding small.
struct Constraint {
  explicit Constraint(const FrameControl& frame)
      : background(splat(frame.background + kTiny)), gain(splat(frame.gain)), ceiling(splat(frame.ceiling)) {}

  /// `power` includes the background. If it maps, `band` gets the misfit instead of `sums`.
  template <bool Clipped, bool Maps>
  HWY_INLINE V factor(V amplitude, V power, Band& band) {
    const auto valid = amplitude >= hn::Zero(Tag());
    const V rough = rough_inverse_root(power);
    const V rough_squared = rough * rough;
    const V inverse = rough * hn::NegMulAdd(power * splat(0.5F), rough_squared, splat(1.5F));
    const V measured = amplitude * gain;
    V excess = hn::IfThenElseZero(valid, hn::MulSub(measured, inverse, splat(1)));
    if constexpr (Clipped)
      excess = hn::IfThenElse(amplitude >= ceiling, hn::Max(excess, hn::Zero(Tag())), excess);
    const V cross = excess * power;
    V& misfit = Maps ? band.misfit : sums.misfit;
    misfit = hn::MulAdd(excess, cross, misfit);
    if constexpr (Maps) band.light += hn::IfThenElseZero(valid, hn::MulSub(measured, measured, background));
    sums.cross += cross;
    sums.excess += excess;
    sums.power += hn::IfThenElseZero(valid, power);
    sums.inverse_power += hn::IfThenElseZero(valid, rough_squared);
    return excess;
  }

  HWY_INLINE void add_to(VectorSums& totals) const {
    totals = {totals.misfit + sums.misfit, totals.cross + sums.cross, totals.power + sums.power,
              totals.excess + sums.excess, totals.inverse_power + sums.inverse_power};
  }

  V background, gain, ceiling;
  VectorSums sums = zero_sums();
};

HWY_INLINE V add_norm(CV field, V sum) {
  return hn::MulAdd(field.re, field.re, hn::MulAdd(field.im, field.im, sum));
}

/// For one mode: the inverse's last sweep, the constraint and the forward transform's first
/// sweep, without leaving the registers. It ignores no cell.
template <int Size, int Inner, bool Clipped, bool Maps>
HWY_NOINLINE void constrain_sweep(const FrameControl& frame, const float* HWY_RESTRICT amplitudes,
                                  float* HWY_RESTRICT work, VectorSums& totals, Band* HWY_RESTRICT bands,
                                  Prefetcher& prefetcher) {
  Constraint constraint(frame);
  Prefetcher ahead = prefetcher;
  for (std::ptrdiff_t first = 0; first < Size; first += Inner) {
    float* group = work + first * kPair;
    CV field[Inner];
    small_dft<Inner, +1>([&](int i) ARCFPM_LAMBDA { return load_pair(group + i * kPair); }, ToArray{field});
    ahead.fetch<Inner * kLanes / 16>();
    small_dft<Inner, -1>(
        [&](int i) ARCFPM_LAMBDA {
          return scaled(field[i],
                        constraint.factor<Clipped, Maps>(load_real(amplitudes + (first + i) * kLanes),
                                                         add_norm(field[i], constraint.background),
                                                         bands[i * kCellsPerSide / Inner]));
        },
        [&](int k, CV value) ARCFPM_LAMBDA { store_pair(value, group + k * kPair); });
  }
  constraint.add_to(totals);
  prefetcher = ahead;
}

/// The constraint alone, on a strip of `size` complex vectors for each mode. It always maps.
template <int Inner>
HWY_NOINLINE void constrain_modes(const FrameControl& frame, const float* HWY_RESTRICT amplitudes,
                                  std::ptrdiff_t size, int modes, float* HWY_RESTRICT work,
                                  VectorSums& totals, Band* HWY_RESTRICT bands, Prefetcher& prefetcher) {
  constexpr int kPerLine = std::max<int>(1, 16 / kLanes);
  Constraint constraint(frame);
  Prefetcher ahead = prefetcher;
  for (std::ptrdiff_t i = 0; i < size; ++i) {
    if (i % kPerLine == 0) ahead.fetch<1>();
    V power = constraint.background;
    for (int m = 0; m < modes; ++m) power = add_norm(load_pair(work + (m * size + i) * kPair), power);
    Band& band = bands[i % Inner * kCellsPerSide / Inner];
    const V amplitude =
        hn::IfThenElse(band.ignored > splat(0), splat(kIgnored), load_real(amplitudes + i * kLanes));
    const V factor =
        hn::MulAdd(band.ignored, splat(kFading), constraint.factor<true, true>(amplitude, power, band));
    for (int m = 0; m < modes; ++m) {
      float* field = work + (m * size + i) * kPair;
      store_pair(scaled(load_pair(field), factor), field);
    }
  }
  constraint.add_to(totals);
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
  explicit SizedProjection(int modes) : work_(volume(modes, kWork)), halfway_(volume(modes, kHalfway)) {}

  [[nodiscard]] int width() const override { return Width; }
  [[nodiscard]] int sample_at(int position) const override { return Fft::sample_at(position); }

  void enter(int mode, const float* exit) override {
    float* work = work_.data();
    for (std::ptrdiff_t strip = 0; strip < Width / kLanes; ++strip) {
      fft_.spread(exit + strip * kStrip, work);
      inner_sweep<Size, Fft::kInner, +1>(work);
      transpose_blocks(work, kBlock, halfway(mode) + strip * kBlock, kStrip, Size / kLanes);
    }
  }

  FrameSums project(const FrameControl& frame, const float* amplitudes, int modes, Prefetcher ahead,
                    CellSums* cells) override {
    float* work = work_.data();
    VectorSums sums = zero_sums();
    const bool fused = modes == 1 && frame.ignored == 0;
    const bool maps = cells != nullptr;
    const auto sweep = frame.ceiling == HUGE_VALF ? sweep_for<false>(maps) : sweep_for<true>(maps);
    Band bands[kBands];
    for (int i = 0; i < kBands; ++i) bands[i] = {splat(0), splat(0), ignored_in(i, frame.ignored)};
    for (std::ptrdiff_t strip = 0; strip < Size / kLanes; ++strip) {
      const float* measured = amplitudes + strip * Size * kLanes;
      for (int m = 0; m < modes; ++m) {
        fft_.spread(halfway(m) + strip * kStrip, work + m * kWork);
        if (!fused) inner_sweep<Size, Fft::kInner, +1>(work + m * kWork);
      }
      Band* own_bands = bands + strip * kCellsPerSide % kBands;
      if (fused) {
        sweep(frame, measured, work, sums, own_bands, ahead);
      } else {
        constrain_modes<Fft::kInner>(frame, measured, Size, modes, work, sums, own_bands, ahead);
      }
      for (int m = 0; m < modes && frame.step > 0; ++m) {
        if (!fused) inner_sweep<Size, Fft::kInner, -1>(work + m * kWork);
        fft_.collect(work + m * kWork, halfway(m) + strip * kStrip);
      }
    }
    for (int i = 0; i < kBands; ++i) {
      sums.misfit += bands[i].misfit;
      if (maps) add_to_cells(i, bands[i], cells);
    }
    return {total(sums.misfit), total(sums.cross), total(sums.power), total(sums.excess),
            total(sums.inverse_power)};
  }

  void leave(int mode, float* correction) override {
    float* work = work_.data();
    for (std::ptrdiff_t strip = 0; strip < Width / kLanes; ++strip) {
      transpose_blocks(halfway(mode) + strip * kBlock, kStrip, work, kBlock, Size / kLanes);
      inner_sweep<Size, Fft::kInner, -1>(work);
      fft_.collect(work, correction + strip * kStrip);
    }
  }

 private:
  using Fft = PrunedFft<Size, Width>;
  static constexpr std::ptrdiff_t kBlock = kLanes * kPair;
  static constexpr std::ptrdiff_t kStrip = Width * kPair;
  static constexpr std::ptrdiff_t kWork = Size * kPair;
  static constexpr std::ptrdiff_t kHalfway = Size / kLanes * kStrip;
  /// Strips that lie kInner positions apart have the same cells in their lanes, and share their bands.
  static constexpr int kBands = kCellsPerSide * std::max<int>(1, Fft::kInner / kLanes);

  template <bool Clipped>
  static auto sweep_for(bool maps) {
    return maps ? constrain_sweep<Size, Fft::kInner, Clipped, true>
                : constrain_sweep<Size, Fft::kInner, Clipped, false>;
  }

  static int cell_of(int band, int lane) {
    const int row = Fft::sample_at(static_cast<int>(band / kCellsPerSide * kLanes) + lane);
    return row / (Size / kCellsPerSide) * kCellsPerSide + band % kCellsPerSide;
  }

  static V ignored_in(int band, CellSet ignored) {
    if (ignored == 0) return splat(0);
    HWY_ALIGN float lanes[kLanes];
    for (int lane = 0; lane < kLanes; ++lane) lanes[lane] = has_cell(ignored, cell_of(band, lane)) ? 1 : 0;
    return load_real(lanes);
  }

  static void add_to_cells(int band, const Band& sums, CellSums* cells) {
    HWY_ALIGN float lanes[kPair];
    store_pair({sums.misfit, sums.light}, lanes);
    for (int lane = 0; lane < kLanes; ++lane) {
      cells[cell_of(band, lane)].misfit += lanes[lane];
      cells[cell_of(band, lane)].light += lanes[kLanes + lane];
    }
  }

  [[nodiscard]] float* halfway(int mode) const { return halfway_.data() + mode * kHalfway; }

  Fft fft_;
  /// By mode: one strip, small enough for the first-level cache; and the field after one axis.
  AlignedFloats work_, halfway_;
};

/// The narrowest of the compiled widths that holds the window.
template <int Size, int Width, int... Wider>
std::unique_ptr<Projection> narrowest_projection(const TileSizes& size) {
  if constexpr (sizeof...(Wider) > 0) {
    if (size.window > Width) return narrowest_projection<Size, Wider...>(size);
  }
  return std::make_unique<SizedProjection<Size, Width>>(size.modes);
}

inline std::unique_ptr<Projection> make_projection(const TileSizes& size) {
  if (size.grid == 64) return narrowest_projection<64, 48, 64>(size);
  if (size.grid == 128) return narrowest_projection<128, 64, 80, 96, 128>(size);
  return narrowest_projection<256, 176, 256>(size);
}

}  // namespace arcfpm::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
