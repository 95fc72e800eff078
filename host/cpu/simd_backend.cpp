// The vectorised back end: the arithmetic of solver/formulas.hpp with neighbouring pixels in the lanes.

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "cpu/simd_backend.cpp"
#include <hwy/foreach_target.h>

#include <optional>

#include "cpu/cpu_backends.hpp"
#include "cpu/cpu_batch.hpp"
#include "cpu/simd_layers-inl.hpp"
#include "cpu/simd_prepare-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace arcfpm::HWY_NAMESPACE {

class SimdBatch final : public SingleTileBatch {
 public:
  explicit SimdBatch(const TileShape& tile_shape)
      : SingleTileBatch(tile_shape),
        projection_(make_projection(size)),
        preparer_(shape, *projection_),
        width_(projection_->width()),
        spectra_(size),
        spans_(find_spans()),
        amplitudes_(volume(size.frames + 1, size.grid, size.grid)),
        exit_(volume(size.modes, 2, width_, width_)),
        correction_(volume(2, width_, width_)),
        pupil_(volume(spans_.size(), 2 * kPair)),
        transfer_(volume(size.modes, spans_.size(), kPair)),
        pooled_(volume(spans_.size(), kPair)),
        displacements_(volume(4, width_)) {
    if (size.layers > 1) layers_.emplace(size, spectra_, spans_);
  }

 private:
  [[nodiscard]] std::vector<Span> find_spans() const {
    std::vector<Span> spans;
    for (int row = 0; row < size.window; ++row) {
      for (int col = 0; col < size.window; col += kLanes) {
        const float kx = window_frequency(size, col);
        const float ky = window_frequency(size, row);
        const float nearest_x = std::clamp(0.0F, kx - 0.5F, kx + kLanes - 0.5F);
        const float nearest_y = std::clamp(0.0F, ky - 0.5F, ky + 0.5F);
        if (aperture(size.pupil_radius, nearest_x, nearest_y, size.edge_width) == 0) continue;
        spans.push_back({row, col, static_cast<int>(2 * spectra_.stride * row + col),
                         static_cast<int>((col / kLanes * width_ + row) * kPair), kx, ky});
      }
    }
    return spans;
  }

  /// Calls visit(pixel of the window, span, lane).
  template <class Visit>
  void for_pupil_pixels(Visit visit) const {
    for (std::ptrdiff_t i = 0; i < length(spans_); ++i) {
      const int lanes = std::min<int>(kLanes, size.window - spans_[i].col);
      for (int lane = 0; lane < lanes; ++lane)
        visit(spans_[i].row * size.window + spans_[i].col + lane, i, lane);
    }
  }

  [[nodiscard]] float* amplitudes(int frame) const {
    return amplitudes_.data() + volume(frame, size.grid, size.grid);
  }

  void load_tile(const TileInput& tile, int frames) override {
    start_ = first_guess(shape, tile);
    for (int j = 0; j < frames; ++j) {
      tile.read(j, preparer_.raw());
      preparer_.prepare(tile.frames[j], amplitudes(j));
    }
  }

  void pass_tile(TilePass& tile, PupilUpdate update) override {
    if (tile.pupil_changed) set_pupil(tile.pupil);
    if (tile.restart) spectra_.restart(start_);
    spectra_.prepare_for(tile);
    if (!tile.restart && (tile.remembers || tile.momentum != 0))
      spectra_.extrapolate(tile.momentum, tile.momentum_reach);
    if (update == PupilUpdate::none) apply_frames<PupilUpdate::none>(tile);
    if (update == PupilUpdate::sequential) {
      apply_frames<PupilUpdate::sequential>(tile);
      for_pupil_pixels([&](int pixel, std::ptrdiff_t span, int lane) {
        const float* value = pupil_.data() + span * 2 * kPair + lane;
        tile.pupil.value[pixel] = {value[0], value[kLanes]};
      });
    }
    if (update == PupilUpdate::pooled && !tile.pools) apply_frames<PupilUpdate::pooled>(tile);
    if (update == PupilUpdate::pooled && tile.pools) {
      pooled_.clear();
      apply_frames<PupilUpdate::pooled>(tile);
      for_pupil_pixels([&](int pixel, std::ptrdiff_t span, int lane) {
        const float* sums = pooled_.data() + span * kPair + lane;
        tile.pupil_descent[pixel] = sums[0];
        tile.pupil_weight[pixel] = sums[kLanes];
      });
    }
    tile.change = tile.remembers && tile.measures_change ? spectra_.change() : 0;
  }

  void set_pupil(const Pupil& pupil) {
    for_pupil_pixels([&](int pixel, std::ptrdiff_t span, int lane) {
      float* to = pupil_.data() + span * 2 * kPair + lane;
      to[0] = pupil.value[pixel].real();
      to[kLanes] = pupil.value[pixel].imag();
      to[kPair] = pupil.slope_x[pixel];
      to[kPair + kLanes] = pupil.slope_y[pixel];
    });
  }

  template <PupilUpdate Update>
  void apply_frames(TilePass& tile) {
    const std::vector<int> visits = visits_of(tile);
    for (int visit = 0; visit < length(visits); ++visit) {
      const int j = visits[visit];
      const FrameControl& frame = tile.frames[j];
      const Mode* modes = &tile.modes[volume(j, size.modes)];
      const int count = mode_count(size, tile, j);
      Peaks peaks = Update == PupilUpdate::sequential ? Peaks{kTiny, kTiny} : Peaks{1, 1};
      if (is_displaced(frame)) tabulate_displacement(frame);
      for (int m = 0; m < count; ++m) {
        // Only a pooled update looks at the exit waves again, so the others can share one place in the cache.
        float* exit = part(exit_, Update == PupilUpdate::pooled ? m : 0);
        const float* object = layers_ ? layers_->collapse(modes[m], m, tile.layer_shares)
                                      : spectra_.window(split_shift(modes[m]));
        gather<Update>(frame, modes[m], m, object, exit, peaks);
        projection_->enter(m, exit);
      }
      const int next = visits[std::min(visit + 1, length(visits) - 1)];
      const Prefetcher ahead{amplitudes(next),
                             spectra_.window(split_shift(tile.modes[volume(next, size.modes)])),
                             spectra_.stride, size.window, 2 * size.window * size.layers};
      tile.sums[j] = projection_->project(frame, amplitudes(j), count, ahead,
                                          tile.maps ? &tile.cells[volume(j, kCells)] : nullptr);
      for (int m = 0; m < count && frame.step > 0; ++m) {
        projection_->leave(m, correction_.data());
        float* object = layers_ ? layers_->update() : spectra_.window(split_shift(modes[m]));
        scatter<Update>(frame, modes[m], m, object, peaks, tile.pools && frame.notch == 0);
        if (layers_) layers_->spread(modes[m], m, tile.layer_shares);
        if (!tile.gradients.empty()) tile.gradients[j * size.modes + m] = gradient(frame, modes[m], m);
      }
    }
  }

  struct Peaks {
    float object, pupil;
  };

  /// A mode's part of an array that has one for each.
  [[nodiscard]] float* part(const AlignedFloats& all, int mode) const {
    return all.data() + all.size() / size.modes * mode;
  }

  void tabulate_displacement(const FrameControl& frame) {
    float* table = displacements_.data();
    for (int i = 0; i < size.window; ++i) {
      const auto across = displacement<Complex>(frame, window_frequency(size, i), 0);
      const auto down = displacement<Complex>(frame, 0, window_frequency(size, i));
      table[i] = across.real();
      table[width_ + i] = across.imag();
      table[2 * width_ + i] = down.real();
      table[3 * width_ + i] = down.imag();
    }
  }

  [[nodiscard]] HWY_INLINE CV displacement_at(const Span& span) const {
    const float* table = displacements_.data();
    return times({load_real(table + span.col), load_real(table + width_ + span.col)},
                 {splat(table[2 * width_ + span.row]), splat(table[3 * width_ + span.row])});
  }

  /// opening() for the lanes of a span.
  struct Opening {
    Opening(float radius, const Mode& mode)
        : lanes(hn::Iota(Tag(), 0) + splat(split_shift(mode).rest_x)),
          rest_y(splat(split_shift(mode).rest_y)),
          outside(splat(radius * (radius + mode.edge_width))),
          scale(splat(0.5F / (radius * mode.edge_width))),
          weight(splat(mode.weight)),
          rim(mode.rim) {}

    [[nodiscard]] HWY_INLINE V kx(const Span& span) const { return lanes + splat(span.kx); }
    [[nodiscard]] HWY_INLINE V ky(const Span& span) const { return rest_y + splat(span.ky); }

    /// edge_position(), held between 0 and 1.
    [[nodiscard]] HWY_INLINE V position(const Span& span) const {
      const V depth = hn::NegMulAdd(ky(span), ky(span), hn::NegMulAdd(kx(span), kx(span), outside)) * scale;
      return hn::Min(splat(1), hn::Max(hn::Zero(Tag()), depth));
    }

    /// opening_slope()
    [[nodiscard]] HWY_INLINE V slope(V x) const {
      const V rest = splat(1) - x;
      V found = splat(6) * rest / hn::MulAdd(x, hn::NegMulAdd(splat(2), x, splat(3)), splat(kTiny));
      if (rim)
        found = splat(0.5F) * found -
                splat(3) * x / hn::MulAdd(rest, hn::MulAdd(splat(2), x, splat(1)), splat(kTiny));
      return hn::IfThenElseZero(hn::Min(x, rest) >= splat(kLeastEdgePosition), found);
    }

    [[nodiscard]] HWY_INLINE V at(const Span& span) const {
      const V x = position(span);
      const V t = x * x * hn::NegMulAdd(splat(2), x, splat(3));
      return weight * (rim ? hn::Sqrt(hn::Max(hn::Zero(Tag()), hn::NegMulAdd(t, t, t))) : t);
    }

    V lanes, rest_y, outside, scale, weight;
    bool rim;
  };

  template <PupilUpdate Update>
  HWY_NOINLINE void gather(const FrameControl& frame, const Mode& mode, int m, const float* origin,
                           float* exit, Peaks& peaks) {
    const bool displaced = is_displaced(frame);
    const SplitShift shift = split_shift(mode);
    const Opening opening(size.pupil_radius, mode);
    const std::ptrdiff_t stride = spectra_.stride;
    const float* pupil = pupil_.data();
    float* transfers = part(transfer_, m);
    V object_peak = splat(peaks.object);
    V pupil_peak = splat(peaks.pupil);
    for (const Span& span : spans_) {
      const V open = opening.at(span);
      const V turn = hn::MulAdd(splat(shift.rest_x), load_real(pupil + kPair),
                                splat(shift.rest_y) * load_real(pupil + kPair + kLanes));
      const V open_turn = open * turn;
      CV transfer = times(load_pair(pupil), {hn::NegMulAdd(open_turn, turn * splat(0.5F), open), open_turn});
      if (displaced) transfer = times(transfer, displacement_at(span));
      const CV object = load_apart(origin + span.in_spectrum, stride);
      store_pair(transfer, transfers);
      store_pair(times(object, transfer), exit + span.in_strips);
      if constexpr (Update == PupilUpdate::sequential) {
        object_peak = hn::Max(object_peak, norm(scaled(object, open)));
        pupil_peak = hn::Max(pupil_peak, norm(transfer));
      }
      pupil += 2 * kPair;
      transfers += kPair;
    }
    if constexpr (Update == PupilUpdate::sequential)
      peaks = {hn::GetLane(hn::MaxOfLanes(Tag(), object_peak)),
               hn::GetLane(hn::MaxOfLanes(Tag(), pupil_peak))};
  }

  static HWY_INLINE V notch_weight_at(const FrameControl& frame, const SplitShift& shift, const Span& span) {
    return notch_weights(frame.notch, span.kx - static_cast<float>(shift.whole_x),
                         span.ky - static_cast<float>(shift.whole_y));
  }

  template <PupilUpdate Update>
  HWY_NOINLINE void scatter(const FrameControl& frame, const Mode& mode, int m, float* origin, Peaks peaks,
                            bool pools) {
    const SplitShift shift = split_shift(mode);
    const float normalise = 1 / static_cast<float>(square(size.grid));
    const V step = splat(frame.step * normalise / peaks.pupil);
    const std::ptrdiff_t stride = spectra_.stride;
    const float* corrections = correction_.data();
    const float* transfers = part(transfer_, m);
    const float* exits = part(exit_, m);
    std::ptrdiff_t i = 0;
    for (const Span& span : spans_) {
      float* at = origin + span.in_spectrum;
      const CV correction = load_pair(corrections + span.in_strips);
      const V passed = frame.notch > 0 ? step * notch_weight_at(frame, shift, span) : step;
      const CV object = load_apart(at, stride);
      const CV updated = add_scaled(conj_times(load_pair(transfers + i * kPair), correction), passed, object);
      store_apart(updated, at, stride);
      if constexpr (Update == PupilUpdate::sequential) {
        float* pupil = pupil_.data() + i * 2 * kPair;
        const V pupil_step =
            Opening(size.pupil_radius, mode).at(span) * splat(frame.step * normalise / peaks.object);
        store_pair(add_scaled(conj_times(object, correction), pupil_step, load_pair(pupil)), pupil);
      } else if (Update == PupilUpdate::pooled && pools) {
        float* sums = pooled_.data() + i * kPair;
        const CV exit = load_pair(exits + span.in_strips);
        const CV before = load_pair(sums);
        store_pair({hn::MulAdd(conj_times(exit, correction).im, splat(normalise), before.re),
                    add_norm(exit, before.im)},
                   sums);
      }
      ++i;
    }
  }

  /// pixel_gradient() summed over the window, for the correction that has just left the projection.
  [[nodiscard]] HWY_NOINLINE ModeGradient gradient(const FrameControl& frame, const Mode& mode, int m) const {
    const SplitShift shift = split_shift(mode);
    const Opening opening(size.pupil_radius, mode);
    const float* exits = part(exit_, m);
    const V zero = hn::Zero(Tag());
    constexpr int kProducts = std::extent_v<decltype(ModeGradient::products)>;
    V descent[kOpeningParameters], products[kProducts];
    std::fill_n(descent, kOpeningParameters, zero);
    std::fill_n(products, kProducts, zero);
    CV by_move{zero, zero}, moment{zero, zero};
    V spread = zero;
    for (const Span& span : spans_) {
      const CV exit = load_pair(exits + span.in_strips);
      const V share = frame.notch > 0 ? notch_weight_at(frame, shift, span) : splat(1);
      const CV product = scaled(conj_times(exit, load_pair(correction_.data() + span.in_strips)), share);
      const V power = norm(exit) * share;
      const V x = opening.position(span);
      const V slope = opening.slope(x);
      const V by_shift = splat(-2) * opening.scale * slope;
      const V factors[]{by_shift * opening.kx(span), by_shift * opening.ky(span), slope * (splat(0.5F) - x),
                        splat(1)};
#pragma GCC unroll 4
      for (int a = 0; a < kOpeningParameters; ++a) {
        descent[a] = hn::MulAdd(factors[a], product.re, descent[a]);
#pragma GCC unroll 4
        for (int b = 0; b <= a; ++b)
          products[a * (a + 1) / 2 + b] =
              hn::MulAdd(factors[a] * power, factors[b], products[a * (a + 1) / 2 + b]);
      }
      const CV k{hn::Iota(Tag(), 0) + splat(span.kx), splat(span.ky)};
      by_move = add_scaled(k, product.im, by_move);
      moment = add_scaled(k, power, moment);
      spread = hn::MulAdd(norm(k), power, spread);
    }
    const float normalise = 1 / static_cast<float>(square(size.grid));
    ModeGradient sums{{},
                      {},
                      -normalise * total(by_move.re),
                      -normalise * total(by_move.im),
                      total(moment.re),
                      total(moment.im),
                      total(spread)};
    for (int a = 0; a < kOpeningParameters; ++a) sums.descent[a] = normalise * total(descent[a]);
    for (int i = 0; i < kProducts; ++i) sums.products[i] = total(products[i]);
    return sums;
  }

  void read_row(int layer, int fy, int reach, Complex* line) const override {
    spectra_.read_row(layer, fy, reach, line);
  }
  void write_row(int layer, int fy, int reach, const Complex* line) override {
    spectra_.write_row(layer, fy, reach, line);
  }

  std::unique_ptr<Projection> projection_;
  FramePreparer preparer_;
  std::ptrdiff_t width_;
  Spectra spectra_;
  std::vector<Span> spans_;
  std::optional<LayerWindow> layers_;
  AlignedFloats amplitudes_, exit_, correction_;
  /// By span: the pupil and its slopes, the pupil as the current frame sees it, and the pooled sums.
  AlignedFloats pupil_, transfer_, pooled_;
  /// The two factors of displacement(): real and imaginary parts by column, then by row.
  AlignedFloats displacements_;
  std::vector<Complex> start_;
};

std::unique_ptr<Batch> make_simd_batch(const TileShape& shape) { return std::make_unique<SimdBatch>(shape); }

std::unique_ptr<Backend> make_target_backend(int threads) {
  return std::make_unique<CpuBackend>(std::string("cpu (") + hwy::TargetName(HWY_TARGET) + ")", threads,
                                      make_simd_batch);
}

}  // namespace arcfpm::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace arcfpm {

HWY_EXPORT(make_target_backend);

std::unique_ptr<Backend> make_simd_backend(int threads) {
  return HWY_DYNAMIC_DISPATCH(make_target_backend)(threads);
}

}  // namespace arcfpm
#endif
