// A tile's spectra, one for each layer, and all that is done to them between frames. Included once per
// Highway target.

#if defined(ARCFPM_SIMD_SPECTRA_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef ARCFPM_SIMD_SPECTRA_INL
#undef ARCFPM_SIMD_SPECTRA_INL
#else
#define ARCFPM_SIMD_SPECTRA_INL
#endif

#include "cpu/simd_projection-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace arcfpm::HWY_NAMESPACE {

/// notch_weight() for the lanes from `first_fx` on.
HWY_INLINE V notch_weights(float notch, float first_fx, float fy) {
  const V fx = hn::Iota(Tag(), 0) + splat(first_fx);
  const V f_squared = hn::MulAdd(fx, fx, splat(square(fy)));
  const V fourth_power = hn::MulAdd(f_squared, f_squared, splat(kTiny));
  return fourth_power / (fourth_power + splat(square(notch)));
}

HWY_INLINE CV load_apart(const float* real, std::ptrdiff_t stride) {
  return {hn::LoadU(Tag(), real), hn::LoadU(Tag(), real + stride)};
}

HWY_INLINE void store_apart(CV value, float* real, std::ptrdiff_t stride) {
  hn::StoreU(value.re, Tag(), real);
  hn::StoreU(value.im, Tag(), real + stride);
}

/// [row][layer] lines of real parts, each followed by its imaginary ones.
class Spectra {
 public:
  explicit Spectra(const TileSizes& size)
      : stride(round_up(size.spectrum, 16) + 16),
        row_stride(2 * stride * size.layers),
        size_(size),
        values_(volume(size.spectrum, row_stride)),
        previous_(values_.size()),
        is_used_(size.layers, false) {}

  /// The first pixel of a mode's window in the first layer.
  [[nodiscard]] float* window(const SplitShift& shift) const {
    return values_.data() + row_stride * window_origin(size_, shift.whole_y) +
           window_origin(size_, shift.whole_x);
  }

  void restart(const std::vector<Complex>& start) {
    const int middle = size_.layers / 2;
    for (int layer = 0; layer < size_.layers; ++layer) {
      if (layer != middle) empty(layer);
    }
    for (int row = 0; row < size_.spectrum; ++row) {
      const std::ptrdiff_t at = line_of(middle, row);
      put(&start[volume(row, size_.spectrum)], size_.spectrum, values_.data() + at);
      std::copy_n(values_.data() + at, 2 * stride, previous_.data() + at);
    }
    is_used_[middle] = true;
    reach_ = 0;
  }

  /// Empties the layers that have no share in a pass, and notes what it will touch.
  void prepare_for(const TilePass& tile) {
    for (int layer = 0; layer < size_.layers; ++layer) {
      if (tile.layer_shares[layer] == 0) empty(layer);
      is_used_[layer] = tile.layer_shares[layer] > 0;
    }
    for (const int j : visits_of(tile)) {
      for (int m = 0, count = mode_count(size_, tile, j); m < count; ++m) {
        const SplitShift shift = split_shift(tile.modes[j * size_.modes + m]);
        reach_ =
            std::max(reach_, std::max(std::abs(shift.whole_x), std::abs(shift.whole_y)) + size_.window / 2);
      }
    }
  }

  void extrapolate(float momentum, float momentum_reach) {
    const int centre = size_.spectrum / 2;
    for_lines_in_reach([&](std::ptrdiff_t at, int row, int first, int end) ARCFPM_LAMBDA {
      float* spectrum = values_.data() + at;
      float* previous = previous_.data() + at;
      for (int i = first; i < end; i += kLanes) {
        const V passed = momentum_reach == kEverywhere
                             ? splat(0)
                             : notch_weights(momentum_reach, static_cast<float>(i - centre),
                                             static_cast<float>(row - centre));
        const V now = load_real(spectrum + i);
        store_real(hn::MulAdd(splat(momentum) * (splat(1) - passed), now - load_real(previous + i), now),
                   spectrum + i);
        store_real(now, previous + i);
      }
    });
  }

  [[nodiscard]] float change() const {
    float all = 0;
    // Line by line, which keeps the rounding small.
    for_lines_in_reach([&](std::ptrdiff_t at, int /*row*/, int first, int end) ARCFPM_LAMBDA {
      V sum = hn::Zero(Tag());
      for (std::ptrdiff_t i = at + first; i < at + end; i += kLanes) {
        const V difference = load_real(values_.data() + i) - load_real(previous_.data() + i);
        sum = hn::MulAdd(difference, difference, sum);
      }
      all += total(sum);
    });
    return all;
  }

  void read_row(int layer, int fy, int reach, Complex* line) const {
    if (!is_used_[layer]) return std::fill(line - reach, line + reach + 1, 0);
    const float* real = values_.data() + place_of(layer, fy);
    int fx = -reach;
    for (; fx + kLanes <= reach; fx += kLanes) {
      const CV value = load_apart(real + fx, stride);
      hn::StoreInterleaved2(value.re, value.im, Tag(), reinterpret_cast<float*>(line + fx));
    }
    for (; fx <= reach; ++fx) line[fx] = {real[fx], real[fx + stride]};
  }

  void write_row(int layer, int fy, int reach, const Complex* line) {
    put(line - reach, 2 * reach + 1, values_.data() + place_of(layer, fy) - reach);
    reach_ = std::max(reach_, reach);
    is_used_[layer] = true;
  }

  /// From real parts to imaginary ones, and from row to row.
  const std::ptrdiff_t stride, row_stride;

 private:
  [[nodiscard]] std::ptrdiff_t line_of(int layer, int row) const {
    return row_stride * row + 2 * stride * layer;
  }
  [[nodiscard]] std::ptrdiff_t place_of(int layer, int fy) const {
    return line_of(layer, size_.spectrum / 2 + fy) + size_.spectrum / 2;
  }

  void put(const Complex* from, int count, float* real) const {
    int i = 0;
    for (CV value; i + kLanes <= count; i += kLanes) {
      hn::LoadInterleaved2(Tag(), reinterpret_cast<const float*>(from + i), value.re, value.im);
      store_apart(value, real + i, stride);
    }
    for (; i < count; ++i) {
      real[i] = from[i].real();
      real[i + stride] = from[i].imag();
    }
  }

  void empty(int layer) {
    for (int row = 0; row < size_.spectrum && is_used_[layer]; ++row) {
      for (const AlignedFloats* all : {&values_, &previous_})
        std::fill_n(all->data() + line_of(layer, row), 2 * stride, 0);
    }
    is_used_[layer] = false;
  }

  /// Calls visit(offset, row, first, end) for each line of real parts, and of imaginary ones.
  template <class Visit>
  HWY_INLINE void for_lines_in_reach(Visit visit) const {
    const int first = size_.spectrum / 2 - reach_;
    const int end = size_.spectrum / 2 + reach_ + 1;
    for (int row = first; row < end; ++row) {
      for (int line = 0; line < 2 * size_.layers; ++line) {
        if (is_used_[line / 2])
          visit(line_of(0, row) + line * stride, row, static_cast<int>(first / kLanes * kLanes), end);
      }
    }
  }

  TileSizes size_;
  AlignedFloats values_, previous_;
  /// The other layers are zero.
  std::vector<bool> is_used_;
  /// Beyond this frequency, along either axis, the spectra are still the first guess.
  int reach_ = 0;
};

}  // namespace arcfpm::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
