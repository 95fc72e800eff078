// Raw pixels to the amplitudes that Projection takes. Included once per Highway target.

#if defined(ARCFPM_SIMD_PREPARE_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef ARCFPM_SIMD_PREPARE_INL
#undef ARCFPM_SIMD_PREPARE_INL
#else
#define ARCFPM_SIMD_PREPARE_INL
#endif

#include "cpu/simd_projection-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace arcfpm::HWY_NAMESPACE {

class FramePreparer {
 public:
  FramePreparer(const TileShape& shape, const Projection& projection)
      : shape_(&shape),
        padded_(round_up(shape.size.camera, kSpan)),
        raw_(volume(shape.size.camera + 1, padded_)),
        rows_(volume(shape.size.grid, padded_)),
        columns_(volume(kSpan, padded_)),
        sweeps_(shape.size.grid),
        rounded_sweeps_(shape.size.grid),
        places_(shape.size.grid) {
    for (int i = 0; i < shape.size.grid; ++i) {
      samples_.push_back(projection.sample_at(i));
      places_[samples_[i]] = i;
      sweeps_.data()[i] = sweep_at(shape.size, samples_[i]);
      rounded_sweeps_.data()[i] = rounded_sweep_at(shape.size, samples_[i]);
    }
  }

  /// Where the frame's camera x camera pixels go before prepare().
  [[nodiscard]] float* raw() const { return raw_.data(); }

  void prepare(const FrameInput& frame, float* amplitudes) const {
    const TileSizes& size = shape_->size;
    const V inner = splat(square(std::max(0.0F, size.pupil_radius - frame.bright_band)));
    const V outer = splat(square(size.pupil_radius + frame.dark_band));
    const V shift_y = splat(frame.shift_y), scale = splat(frame.scale), offset = splat(frame.offset);
    // In the camera's order, neighbouring samples find their pixels in the first-level cache.
    for (int sample = 0; sample < size.grid; ++sample) {
      float* row = rows_.data() + places_[sample] * padded_;
      for (std::ptrdiff_t col = 0; col < padded_; col += kSpan)
        resample(raw() + col, size.camera, sample,
                 [&](std::ptrdiff_t at, V value) ARCFPM_LAMBDA { store_real(value, row + col + at); });
    }
    for (std::ptrdiff_t top = 0; top < size.grid; top += kSpan) {
      for (std::ptrdiff_t col = 0; col < size.camera; col += kLanes) {
        for (std::ptrdiff_t at = 0; at < kSpan; at += kLanes)
          transpose(rows_.data() + (top + at) * padded_ + col, padded_, columns_.data() + col * kSpan + at,
                    kSpan);
      }
      for (std::ptrdiff_t col = 0; col < size.grid; ++col) {
        const V real_x = splat(square(frame.shift_x + sweeps_.data()[col]));
        const V rounded_x = splat(square(frame.shift_x + rounded_sweeps_.data()[col]));
        resample(columns_.data(), kSpan, samples_[col], [&](std::ptrdiff_t at, V value) ARCFPM_LAMBDA {
          const V sy = load_real(sweeps_.data() + top + at) + shift_y;
          const V rounded_sy = load_real(rounded_sweeps_.data() + top + at) + shift_y;
          const V real = hn::MulAdd(sy, sy, real_x);
          const V rounded = hn::MulAdd(rounded_sy, rounded_sy, rounded_x);
          const auto clear = hn::Or(hn::Max(real, rounded) <= inner, hn::Min(real, rounded) >= outer);
          const V amplitude = hn::Sqrt(hn::Max(hn::Zero(Tag()), hn::MulAdd(value, scale, offset)));
          store_real(hn::IfThenElse(hn::And(clear, hn::IsFinite(value)), amplitude, splat(kIgnored)),
                     amplitudes + (top + at) * size.grid + col * kLanes);
        });
      }
    }
  }

 private:
  /// So many vectors at a time share each weight, and hide each other's latency.
  static constexpr std::ptrdiff_t kAtOnce = 4;
  static constexpr std::ptrdiff_t kSpan = kAtOnce * kLanes;

  /// One sample of kSpan lines that lie side by side. Calls keep(first line, values) for each vector.
  template <class Keep>
  HWY_INLINE void resample(const float* pixels, std::ptrdiff_t stride, std::ptrdiff_t sample,
                           Keep keep) const {
    const Resampler& resampler = shape_->resampler;
    const float* weights = resampler.weights.data() + sample * resampler.taps;
    pixels += resampler.first[sample] * stride;
    V sums[kAtOnce] = {splat(0), splat(0), splat(0), splat(0)};
    for (int t = 0; t < resampler.taps; ++t, pixels += stride) {
#pragma GCC unroll 4
      for (std::ptrdiff_t i = 0; i < kAtOnce; ++i)
        sums[i] = hn::MulAdd(splat(weights[t]), hn::LoadU(Tag(), pixels + i * kLanes), sums[i]);
    }
#pragma GCC unroll 4
    for (std::ptrdiff_t i = 0; i < kAtOnce; ++i) keep(i * kLanes, sums[i]);
  }

  const TileShape* shape_;
  std::ptrdiff_t padded_;
  AlignedFloats raw_, rows_, columns_, sweeps_, rounded_sweeps_;
  /// The sample at each of the projection's places, and the reverse.
  std::vector<int> samples_, places_;
};

}  // namespace arcfpm::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
