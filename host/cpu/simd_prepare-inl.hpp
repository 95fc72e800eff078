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
        padded_(round_up(shape.size.camera, kLanes)),
        raw_(volume(shape.size.camera + 1, padded_)),
        rows_(volume(shape.size.grid, padded_)),
        columns_(volume(kLanes, padded_)),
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
    const V zero = hn::Zero(Tag());
    // In the camera's order, neighbouring samples find their pixels in the first-level cache.
    for (int sample = 0; sample < size.grid; ++sample)
      resample_row(sample, rows_.data() + places_[sample] * padded_);
    for (std::ptrdiff_t top = 0; top < size.grid; top += kLanes) {
      for (std::ptrdiff_t col = 0; col < padded_; col += kLanes)
        transpose(rows_.data() + top * padded_ + col, padded_, columns_.data() + col * kLanes, kLanes);
      const V sy = load_real(sweeps_.data() + top) + splat(frame.shift_y);
      const V rounded_sy = load_real(rounded_sweeps_.data() + top) + splat(frame.shift_y);
      for (int col = 0; col < size.grid; ++col, amplitudes += kLanes) {
        const V value = resampled(columns_.data(), kLanes, samples_[col]);
        const V real = hn::MulAdd(sy, sy, splat(square(frame.shift_x + sweeps_.data()[col])));
        const V rounded =
            hn::MulAdd(rounded_sy, rounded_sy, splat(square(frame.shift_x + rounded_sweeps_.data()[col])));
        const auto clear = hn::Or(hn::Max(real, rounded) <= inner, hn::Min(real, rounded) >= outer);
        const auto usable = hn::And(clear, hn::IsFinite(value));
        const V amplitude =
            hn::Sqrt(hn::Max(zero, hn::MulAdd(value, splat(frame.scale), splat(frame.offset))));
        store_real(hn::IfThenElse(usable, amplitude, splat(kIgnored)), amplitudes);
      }
    }
  }

 private:
  /// Several vectors at a time share each weight, and hide each other's latency.
  HWY_INLINE void resample_row(std::ptrdiff_t sample, float* row) const {
    constexpr std::ptrdiff_t kAtOnce = 4;
    const Resampler& resampler = shape_->resampler;
    const std::ptrdiff_t stride = shape_->size.camera;
    const float* weights = resampler.weights.data() + sample * resampler.taps;
    std::ptrdiff_t col = 0;
    for (; col + kAtOnce * kLanes <= padded_; col += kAtOnce * kLanes) {
      const float* pixels = raw() + resampler.first[sample] * stride + col;
      V sums[kAtOnce] = {splat(0), splat(0), splat(0), splat(0)};
      for (int t = 0; t < resampler.taps; ++t, pixels += stride) {
#pragma GCC unroll 4
        for (std::ptrdiff_t i = 0; i < kAtOnce; ++i)
          sums[i] = hn::MulAdd(splat(weights[t]), hn::LoadU(Tag(), pixels + i * kLanes), sums[i]);
      }
#pragma GCC unroll 4
      for (std::ptrdiff_t i = 0; i < kAtOnce; ++i) store_real(sums[i], row + col + i * kLanes);
    }
    for (; col < padded_; col += kLanes) store_real(resampled(raw() + col, stride, sample), row + col);
  }

  [[nodiscard]] HWY_INLINE V resampled(const float* pixels, std::ptrdiff_t stride,
                                       std::ptrdiff_t sample) const {
    const Resampler& resampler = shape_->resampler;
    const float* weights = resampler.weights.data() + sample * resampler.taps;
    pixels += resampler.first[sample] * stride;
    V sum = hn::Zero(Tag());
    for (int t = 0; t < resampler.taps; ++t)
      sum = hn::MulAdd(splat(weights[t]), hn::LoadU(Tag(), pixels + t * stride), sum);
    return sum;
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
