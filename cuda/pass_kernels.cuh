#pragma once

// The kernels of one update, each a function of (tile, element). Between them cuFFT transforms the rows that
// the window fills, and then all columns.

#include <cstdint>

#include "fft_plan.cuh"
#include "solver/formulas.hpp"

namespace arcfpm::gpu {

/// Threads that share a column in the amplitude constraint.
inline constexpr int kRowGroups = 8;

struct alignas(16) PupilPixel {
  DeviceComplex value;
  float slope_x, slope_y;
};

struct alignas(8) PooledPixel {
  float descent, weight;
};

struct TileControl {
  bool active, restart;
  float momentum;
};

/// The bits of the largest |object|^2 and |pupil|^2 in a window: non-negative floats order like integers.
struct Peaks {
  int object, pupil;
};

/// A batch's arrays. All are [tile][...] but the fields, which are [mode][row][tile][column]: that way one
/// cuFFT layout covers the rows of all tiles, and one the columns.
struct BatchView {
  TileSizes size;
  int tiles;
  const TileControl* tile_controls;
  const FrameControl* controls;
  const Mode* modes;
  const float* amplitudes;
  const DeviceComplex* starts;
  DeviceComplex *spectra, *previous;
  PupilPixel* pupils;
  PooledPixel* pooled;
  Peaks* peaks;
  /// The window sits in the corner of `exit`, which only tilts the field's phase. The rest stays zero.
  DeviceComplex *exit, *field;
  FrameSums *group_sums, *column_sums;
  /// By column of the window for the mode at work, and by frame and mode.
  ModeGradient *column_gradients, *gradients;

  [[nodiscard]] __device__ std::int64_t in_field(int tile, int row, int col) const {
    return (std::int64_t{row} * tiles + tile) * size.grid + col;
  }
  [[nodiscard]] __host__ __device__ DeviceComplex* exit_of(int mode) const {
    return exit + std::int64_t{mode} * size.window * tiles * size.grid;
  }
  [[nodiscard]] __host__ __device__ DeviceComplex* field_of(int mode) const {
    return field + std::int64_t{mode} * size.grid * tiles * size.grid;
  }
  [[nodiscard]] __device__ Mode mode_of(int tile, int frame, int mode) const {
    return modes[of_frame(tile, frame) * size.modes + mode];
  }
  [[nodiscard]] __device__ std::int64_t of_frame(int tile, int frame) const {
    return std::int64_t{tile} * size.frames + frame;
  }
};

struct StartPass {
  BatchView batch;

  __device__ void operator()(int tile, int element) const {
    const TileControl control = batch.tile_controls[tile];
    if (!control.active) return;
    const int side = batch.size.spectrum;
    const std::int64_t at = std::int64_t{tile} * side * side + element;
    const DeviceComplex now = control.restart ? batch.starts[at] : batch.spectra[at];
    batch.spectra[at] = control.restart ? now : now + control.momentum * (now - batch.previous[at]);
    batch.previous[at] = now;
  }
};

/// One pixel of the window under one mode. Only if `open` is above zero is there anything to read or write.
struct WindowPixel {
  __device__ WindowPixel(const BatchView& batch, const Mode& mode, int tile, int element)
      : shift(split_shift(mode)),
        row(element / batch.size.window),
        col(element % batch.size.window),
        kx(window_frequency(batch.size, col)),
        ky(window_frequency(batch.size, row)),
        open(opening(batch.size.pupil_radius, mode, kx + shift.rest_x, ky + shift.rest_y)),
        in_pupil(std::int64_t{tile} * batch.size.window * batch.size.window + element),
        in_spectrum(
            (std::int64_t{tile} * batch.size.spectrum + window_origin(batch.size, shift.whole_y) + row) *
                batch.size.spectrum +
            window_origin(batch.size, shift.whole_x) + col) {}

  [[nodiscard]] __device__ DeviceComplex transfer(const PupilPixel& pupil, const FrameControl& frame) const {
    const DeviceComplex still =
        open * pupil.value *
        small_turn<DeviceComplex>(shift.rest_x * pupil.slope_x + shift.rest_y * pupil.slope_y);
    return is_displaced(frame) ? still * displacement<DeviceComplex>(frame, kx, ky) : still;
  }

  SplitShift shift;
  int row, col;
  float kx, ky, open;
  std::int64_t in_pupil, in_spectrum;
};

__device__ inline void raise_peak(int& peak, float value) { atomicMax(&peak, __float_as_int(value)); }

template <PupilUpdate Update>
struct Gather {
  BatchView batch;
  int frame, mode;

  __device__ void operator()(int tile, int element) const {
    const FrameControl control = batch.controls[batch.of_frame(tile, frame)];
    if (control.step < 0) return;
    const WindowPixel pixel(batch, batch.mode_of(tile, frame, mode), tile, element);
    DeviceComplex product(0, 0);
    if (pixel.open > 0) {
      const DeviceComplex object = batch.spectra[pixel.in_spectrum];
      const DeviceComplex transfer = pixel.transfer(batch.pupils[pixel.in_pupil], control);
      product = object * transfer;
      if constexpr (Update == PupilUpdate::sequential) {
        Peaks& peaks = batch.peaks[batch.of_frame(tile, frame)];
        raise_peak(peaks.object, thrust::norm(pixel.open * object));
        raise_peak(peaks.pupil, thrust::norm(transfer));
      }
    }
    batch.exit_of(mode)[batch.in_field(tile, pixel.row, pixel.col)] = product;
  }
};

/// Each thread takes every kRowGroups-th pixel of a column, so that a warp reads neighbouring columns.
struct Constrain {
  BatchView batch;
  int frame, modes;

  __device__ void operator()(int tile, int element) const {
    const FrameControl control = batch.controls[batch.of_frame(tile, frame)];
    const int grid = batch.size.grid;
    const int col = element % grid;
    const float* __restrict__ amplitudes = batch.amplitudes + batch.of_frame(tile, frame) * grid * grid;
    FrameSums sums;
    for (int row = element / grid; row < grid && control.step >= 0; row += kRowGroups) {
      const std::int64_t at = batch.in_field(tile, row, col);
      float intensity = 0;
      for (int mode = 0; mode < modes; ++mode) intensity += thrust::norm(batch.field_of(mode)[at]);
      const float factor = constrain(control, amplitudes[row * grid + col], intensity, sums);
      for (int mode = 0; mode < modes; ++mode) batch.field_of(mode)[at] *= factor;
    }
    batch.group_sums[std::int64_t{tile} * kRowGroups * grid + element] = sums;
  }
};

/// Updates spectrum and pupil. Its first threads also fold the constraint's sums, which saves a launch.
template <PupilUpdate Update>
struct Scatter {
  BatchView batch;
  int frame, mode;

  __device__ void operator()(int tile, int element) const {
    const int grid = batch.size.grid;
    if (mode == 0 && element < grid) {
      FrameSums sums;
      for (int group = 0; group < kRowGroups; ++group)
        sums = sums + batch.group_sums[(std::int64_t{tile} * kRowGroups + group) * grid + element];
      batch.column_sums[batch.of_frame(tile, frame) * grid + element] = sums;
    }
    const FrameControl control = batch.controls[batch.of_frame(tile, frame)];
    if (control.step <= 0 || element >= batch.size.window * batch.size.window) return;
    const WindowPixel pixel(batch, batch.mode_of(tile, frame, mode), tile, element);
    if (pixel.open == 0) return;

    const float weight = notch_weight(control.notch, pixel.kx - static_cast<float>(pixel.shift.whole_x),
                                      pixel.ky - static_cast<float>(pixel.shift.whole_y));
    const std::int64_t in_field = batch.in_field(tile, pixel.row, pixel.col);
    const DeviceComplex correction = batch.field_of(mode)[in_field] / static_cast<float>(grid * grid);
    const DeviceComplex object = batch.spectra[pixel.in_spectrum];
    const PupilPixel pupil = batch.pupils[pixel.in_pupil];
    const DeviceComplex transfer = pixel.transfer(pupil, control);
    float step = control.step * weight;
    if constexpr (Update == PupilUpdate::sequential) {
      const Peaks peaks = batch.peaks[batch.of_frame(tile, frame)];
      batch.pupils[pixel.in_pupil].value = pupil.value + control.step /
                                                             fmaxf(kTiny, __int_as_float(peaks.object)) *
                                                             pixel.open * thrust::conj(object) * correction;
      step /= fmaxf(kTiny, __int_as_float(peaks.pupil));
    } else if (Update == PupilUpdate::pooled && control.notch == 0) {
      const DeviceComplex product = batch.exit_of(mode)[in_field];
      const PooledPixel sum = batch.pooled[pixel.in_pupil];
      batch.pooled[pixel.in_pupil] = {sum.descent + (thrust::conj(product) * correction).imag(),
                                      sum.weight + thrust::norm(product)};
    }
    batch.spectra[pixel.in_spectrum] = object + step * thrust::conj(transfer) * correction;
  }
};

/// Each thread takes a column of the window, once the correction has been transformed.
struct Differentiate {
  BatchView batch;
  int frame, mode;

  __device__ void operator()(int tile, int col) const {
    const TileSizes& size = batch.size;
    const FrameControl control = batch.controls[batch.of_frame(tile, frame)];
    const Mode own = batch.mode_of(tile, frame, mode);
    ModeGradient sum;
    for (int row = 0; row < size.window && control.step > 0; ++row) {
      const std::int64_t at = batch.in_field(tile, row, col);
      const DeviceComplex exit = batch.exit_of(mode)[at];
      const DeviceComplex correction = batch.field_of(mode)[at] / static_cast<float>(size.grid * size.grid);
      add_to(sum, pixel_gradient(size.pupil_radius, control, own, window_frequency(size, col),
                                 window_frequency(size, row), thrust::norm(exit),
                                 thrust::conj(exit) * correction));
    }
    batch.column_gradients[std::int64_t{tile} * size.window + col] = sum;
  }
};

struct FoldGradient {
  BatchView batch;
  int frame, mode;

  __device__ void operator()(int tile, int /*element*/) const {
    ModeGradient sum;
    for (int col = 0; col < batch.size.window; ++col)
      add_to(sum, batch.column_gradients[std::int64_t{tile} * batch.size.window + col]);
    batch.gradients[batch.of_frame(tile, frame) * batch.size.modes + mode] = sum;
  }
};

}  // namespace arcfpm::gpu
