// A frame sees all layers as one window, and updates that. Included once per Highway target.

#if defined(ARCFPM_SIMD_LAYERS_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef ARCFPM_SIMD_LAYERS_INL
#undef ARCFPM_SIMD_LAYERS_INL
#else
#define ARCFPM_SIMD_LAYERS_INL
#endif

#include <hwy/contrib/math/math-inl.h>

#include "cpu/simd_spectra-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace arcfpm::HWY_NAMESPACE {

/// kLanes pixels of the window that the pupil can touch, and their places in a spectrum and in strips.
struct Span {
  int row, col;
  int in_spectrum, in_strips;
  float kx, ky;
};

/// Its windows have the lines of a spectrum of one layer.
class LayerWindow {
 public:
  /// The references must outlive it.
  LayerWindow(const TileSizes& size, const Spectra& spectra, const std::vector<Span>& spans)
      : size_(size),
        spectra_(spectra),
        spans_(spans),
        sum_(volume(size.window, 2, spectra.stride)),
        update_(sum_.size()),
        turns_(volume(size.modes, spans.size(), kPair)) {}

  /// The sum of the layers, each times its layer_transfer().
  HWY_NOINLINE const float* collapse(const Mode& mode, int m, const std::vector<float>& shares) {
    float* turns = turns_.data() + volume(m, spans_.size(), kPair);
    tabulate_turns(mode, turns);
    const std::ptrdiff_t stride = spectra_.stride;
    const auto [middle, aside, share] = walk(mode, shares);
    for (const Span& span : spans_) {
      const float* at = middle + span.row * spectra_.row_stride + span.col;
      const auto plus_layer = [&, share = share](CV sum, std::ptrdiff_t layer) ARCFPM_LAMBDA {
        if (share[layer] == 0) return sum;
        const float* real = at + 2 * stride * layer;
        // The processor does not foresee so many short lines.
        for (const float* line : {real, real + stride}) __builtin_prefetch(line + spectra_.row_stride);
        const CV own = load_apart(real, stride);
        return CV{sum.re + own.re, sum.im + own.im};
      };
      const CV turn = load_pair(std::exchange(turns, turns + kPair));
      // Horner's scheme, from both ends.
      CV later{splat(0), splat(0)};
      CV earlier = later;
      for (std::ptrdiff_t layer = aside; layer > 0; --layer) {
        later = times(turn, plus_layer(later, layer));
        earlier = conj_times(turn, plus_layer(earlier, -layer));
      }
      store_apart(plus_layer({later.re + earlier.re, later.im + earlier.im}, 0),
                  sum_.data() + span.in_spectrum, stride);
    }
    return sum_.data();
  }

  /// Zero, for an update to be added to.
  [[nodiscard]] float* update() const { return update_.data(); }

  /// Deals the update out to the layers.
  HWY_NOINLINE void spread(const Mode& mode, int m, const std::vector<float>& shares) {
    const float* turns = turns_.data() + volume(m, spans_.size(), kPair);
    const std::ptrdiff_t stride = spectra_.stride;
    const auto [middle, aside, share] = walk(mode, shares);
    for (const Span& span : spans_) {
      float* at = middle + span.row * spectra_.row_stride + span.col;
      const auto add = [&, share = share](CV update, std::ptrdiff_t layer) ARCFPM_LAMBDA {
        float* own = at + 2 * stride * layer;
        if (share[layer] > 0)
          store_apart(add_scaled(update, splat(share[layer]), load_apart(own, stride)), own, stride);
      };
      const CV turn = load_pair(std::exchange(turns, turns + kPair));
      CV later = load_apart(update_.data() + span.in_spectrum, stride);
      CV earlier = later;
      store_apart({splat(0), splat(0)}, update_.data() + span.in_spectrum, stride);
      add(later, 0);
      for (std::ptrdiff_t layer = 1; layer <= aside; ++layer) {
        add(later = conj_times(turn, later), layer);
        add(earlier = times(turn, earlier), -layer);
      }
    }
  }

 private:
  /// The middle layer's window and share, and how far from it there are layers with one.
  struct Walk {
    float* middle;
    std::ptrdiff_t aside;
    const float* share;
  };

  [[nodiscard]] Walk walk(const Mode& mode, const std::vector<float>& shares) const {
    const std::ptrdiff_t middle = size_.layers / 2;
    std::ptrdiff_t aside = middle;
    while (aside > 0 && shares[middle - aside] == 0 && shares[middle + aside] == 0) --aside;
    return {spectra_.window(split_shift(mode)) + 2 * spectra_.stride * middle, aside, &shares[middle]};
  }

  /// exp(i layer_lag())
  void tabulate_turns(const Mode& mode, float* turns) const {
    const SplitShift shift = split_shift(mode);
    const V lanes = hn::Iota(Tag(), 0) + splat(shift.rest_x);
    const V on_axis = splat(layer_lag(size_, mode, 0, 0));
    for (const Span& span : spans_) {
      const V kx = lanes + splat(span.kx);
      const V sine_squared = hn::Min(splat(1), splat(square(size_.sine_per_pixel)) *
                                                   hn::MulAdd(kx, kx, splat(square(span.ky + shift.rest_y))));
      const V lag = hn::MulAdd(splat(size_.layer_turn),
                               sine_squared / (splat(1) + hn::Sqrt(splat(1) - sine_squared)), on_axis);
      store_pair({hn::Cos(Tag(), lag), hn::Sin(Tag(), lag)}, std::exchange(turns, turns + kPair));
    }
  }

  const TileSizes& size_;
  const Spectra& spectra_;
  const std::vector<Span>& spans_;
  AlignedFloats sum_, update_;
  /// By mode and span.
  AlignedFloats turns_;
};

}  // namespace arcfpm::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
