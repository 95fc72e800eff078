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

/// A batch's arrays. All are [tile][...] but the fields, which are [row][tile][column]: that way one cuFFT
/// layout covers the rows of all tiles, and one the columns.
struct BatchView {
  TileSizes size;
  int tiles;
  const TileControl* tile_controls;
  const FrameControl* controls;
  const float* amplitudes;
  DeviceComplex *spectra, *previous;
  PupilPixel* pupils;
  PooledPixel* pooled;
  Peaks* peaks;
  /// The window sits in the corner of `exit`, which only tilts the field's phase. The rest stays zero.
  DeviceComplex *exit, *field;
  FrameSums *group_sums, *column_sums;

  [[nodiscard]] __device__ std::int64_t in_field(int tile, int row, int col) const {
    return (std::int64_t{row} * tiles + tile) * size.grid + col;
  }
  [[nodiscard]] __device__ std::int64_t of_frame(int tile, int frame) const {
    return std::int64_t{tile} * size.frames + frame;
  }
};

struct StartPass {
  BatchView batch;
  const DeviceComplex* start;

  __device__ void operator()(int tile, int element) const {
    const TileControl control = batch.tile_controls[tile];
    if (!control.active) return;
    const int side = batch.size.spectrum;
    const std::int64_t at = std::int64_t{tile} * side * side + element;
    const DeviceComplex now =
        control.restart ? start[element / side] * start[element % side] : batch.spectra[at];
    batch.spectra[at] = control.restart ? now : now + control.momentum * (now - batch.previous[at]);
    batch.previous[at] = now;
  }
};

/// One pixel of the window under one frame. Only if `open` is above zero is there anything to read or write.
struct WindowPixel {
  __device__ WindowPixel(const BatchView& batch, const FrameControl& frame, int tile, int element)
      : shift(split_shift(frame)),
        row(element / batch.size.window),
        col(element % batch.size.window),
        kx(window_frequency(batch.size, col)),
        ky(window_frequency(batch.size, row)),
        open(aperture(batch.size.pupil_radius, kx + shift.rest_x, ky + shift.rest_y)),
        in_pupil(std::int64_t{tile} * batch.size.window * batch.size.window + element),
        in_spectrum(
            (std::int64_t{tile} * batch.size.spectrum + window_origin(batch.size, shift.whole_y) + row) *
                batch.size.spectrum +
            window_origin(batch.size, shift.whole_x) + col) {}

  [[nodiscard]] __device__ DeviceComplex transfer(const PupilPixel& pupil) const {
    return open * pupil.value *
           small_turn<DeviceComplex>(shift.rest_x * pupil.slope_x + shift.rest_y * pupil.slope_y);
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
  int frame;

  __device__ void operator()(int tile, int element) const {
    const FrameControl control = batch.controls[batch.of_frame(tile, frame)];
    if (control.step < 0) return;
    const WindowPixel pixel(batch, control, tile, element);
    DeviceComplex product(0, 0);
    if (pixel.open > 0) {
      const DeviceComplex object = batch.spectra[pixel.in_spectrum];
      const DeviceComplex transfer = pixel.transfer(batch.pupils[pixel.in_pupil]);
      product = object * transfer;
      if constexpr (Update == PupilUpdate::sequential) {
        Peaks& peaks = batch.peaks[batch.of_frame(tile, frame)];
        raise_peak(peaks.object, thrust::norm(pixel.open * object));
        raise_peak(peaks.pupil, thrust::norm(transfer));
      }
    }
    batch.exit[batch.in_field(tile, pixel.row, pixel.col)] = product;
  }
};

/// Each thread takes every kRowGroups-th pixel of a column, so that a warp reads neighbouring columns.
struct Constrain {
  BatchView batch;
  int frame;

  __device__ void operator()(int tile, int element) const {
    const FrameControl control = batch.controls[batch.of_frame(tile, frame)];
    const int grid = batch.size.grid;
    const int col = element % grid;
    const float* __restrict__ amplitudes = batch.amplitudes + batch.of_frame(tile, frame) * grid * grid;
    DeviceComplex* __restrict__ field = batch.field;
    FrameSums sums;
    for (int row = element / grid; row < grid && control.step >= 0; row += kRowGroups) {
      const std::int64_t at = batch.in_field(tile, row, col);
      const DeviceComplex value = field[at];
      field[at] = value * constrain(control, amplitudes[row * grid + col], thrust::norm(value), sums);
    }
    batch.group_sums[std::int64_t{tile} * kRowGroups * grid + element] = sums;
  }
};

/// Updates spectrum and pupil. Its first threads also fold the constraint's sums, which saves a launch.
template <PupilUpdate Update>
struct Scatter {
  BatchView batch;
  int frame;

  __device__ void operator()(int tile, int element) const {
    const int grid = batch.size.grid;
    if (element < grid) {
      FrameSums sums;
      for (int group = 0; group < kRowGroups; ++group)
        sums = sums + batch.group_sums[(std::int64_t{tile} * kRowGroups + group) * grid + element];
      batch.column_sums[batch.of_frame(tile, frame) * grid + element] = sums;
    }
    const FrameControl control = batch.controls[batch.of_frame(tile, frame)];
    if (control.step <= 0 || element >= batch.size.window * batch.size.window) return;
    const WindowPixel pixel(batch, control, tile, element);
    if (pixel.open == 0) return;

    const float weight = notch_weight(control.notch, pixel.kx - static_cast<float>(pixel.shift.whole_x),
                                      pixel.ky - static_cast<float>(pixel.shift.whole_y));
    const DeviceComplex correction =
        batch.field[batch.in_field(tile, pixel.row, pixel.col)] * (weight / static_cast<float>(grid * grid));
    const DeviceComplex object = batch.spectra[pixel.in_spectrum];
    const PupilPixel pupil = batch.pupils[pixel.in_pupil];
    const DeviceComplex transfer = pixel.transfer(pupil);
    float step = control.step;
    if constexpr (Update == PupilUpdate::sequential) {
      const Peaks peaks = batch.peaks[batch.of_frame(tile, frame)];
      batch.pupils[pixel.in_pupil].value = pupil.value + step / fmaxf(kTiny, __int_as_float(peaks.object)) *
                                                             pixel.open * thrust::conj(object) * correction;
      step /= fmaxf(kTiny, __int_as_float(peaks.pupil));
    } else if constexpr (Update == PupilUpdate::pooled) {
      const DeviceComplex product = object * transfer;
      const float share = pupil_pixel_weight(thrust::norm(product), pupil_power_cap(batch.size));
      const PooledPixel sum = batch.pooled[pixel.in_pupil];
      batch.pooled[pixel.in_pupil] = {sum.descent + share * (thrust::conj(product) * correction).imag(),
                                      sum.weight + share * thrust::norm(product)};
    }
    batch.spectra[pixel.in_spectrum] = object + step * thrust::conj(transfer) * correction;
  }
};

}  // namespace arcfpm::gpu
