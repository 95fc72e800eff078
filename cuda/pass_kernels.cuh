#pragma once

// The kernels of one update, each a function of an item and an element. Between them cuFFT transforms the
// rows that the window fills, and then all columns.

#include <cstdint>

#include "fft_plan.cuh"
#include "solver/device_steps.hpp"
#include "solver/formulas.hpp"

namespace arcfpm::gpu {

struct alignas(16) PupilPixel {
  DeviceComplex value;
  float slope_x, slope_y;
};

struct alignas(8) PooledPixel {
  float descent, weight;
};

struct TileControl {
  bool active, restart, pools, maps;
  float momentum, momentum_reach;
};

/// The bits of the largest |object|^2 and |pupil|^2 in a window: non-negative floats order like integers.
struct Peaks {
  int object, pupil;
};

/// A batch's arrays. All are [tile][...], the spectra [tile][layer][...], but those of a step. Its fields are
/// [row][field][column]: that way one cuFFT layout covers the rows of all, and one the columns.
struct BatchView {
  TileSizes size;
  int fields;
  /// Of the whole pass, and where the step at work begins in them.
  const StepField* step_fields;
  int* cursor;
  const TileControl* tile_controls;
  const FrameControl* controls;
  const Mode* modes;
  const float* amplitudes;
  const DeviceComplex* starts;
  DeviceComplex *spectra, *previous;
  PupilPixel* pupils;
  PooledPixel* pooled;
  Peaks* peaks;
  /// By field: its window as it was gathered, for a pooled pass. In `field` the window sits in the corner,
  /// which only tilts the field's phase.
  DeviceComplex *exit, *field;
  FrameSums *group_sums, *column_sums;
  /// By field and column of the window, and by tile, frame and mode.
  ModeGradient *column_gradients, *gradients;
  float* column_changes;
  /// As `group_sums`, and by tile, frame and cell.
  float* group_lights;
  CellSums* cells;
  /// By tile and layer.
  const float* layer_shares;

  [[nodiscard]] __device__ StepField step_field(int index) const { return step_fields[*cursor + index]; }
  [[nodiscard]] __device__ std::int64_t in_field(int index, int row, int col) const {
    return (std::int64_t{row} * fields + index) * size.grid + col;
  }
  [[nodiscard]] __device__ std::int64_t in_exit(int index, int row, int col) const {
    return (std::int64_t{index} * size.window + row) * size.window + col;
  }
  [[nodiscard]] __device__ std::int64_t in_spectra(int tile, int layer, int element) const {
    return (std::int64_t{tile} * size.layers + layer) * size.spectrum * size.spectrum + element;
  }
  [[nodiscard]] __device__ float share_of(int tile, int layer) const {
    return layer_shares[tile * size.layers + layer];
  }
  [[nodiscard]] __device__ std::int64_t of_frame(const StepField& own) const {
    return std::int64_t{own.tile} * size.frames + own.frame;
  }
  [[nodiscard]] __device__ std::int64_t of_mode(const StepField& own) const {
    return of_frame(own) * size.modes + own.mode;
  }
};

struct StartPass {
  BatchView batch;

  __device__ void operator()(int tile, int element) const {
    const TileControl control = batch.tile_controls[tile];
    if (!control.active) return;
    const int side = batch.size.spectrum;
    const float momentum = control.momentum * momentum_weight(batch.size, control.momentum_reach,
                                                              element % side, element / side);
    for (int layer = 0; layer < batch.size.layers; ++layer) {
      const std::int64_t at = batch.in_spectra(tile, layer, element);
      const bool goes_on = !control.restart && batch.share_of(tile, layer) > 0;
      DeviceComplex now = goes_on ? batch.spectra[at] : DeviceComplex(0, 0);
      if (control.restart && layer == batch.size.layers / 2)
        now = batch.starts[std::int64_t{tile} * side * side + element];
      batch.spectra[at] = goes_on ? now + momentum * (now - batch.previous[at]) : now;
      batch.previous[at] = now;
    }
  }
};

/// Between the middle of a tile's spectra and its LayerSpectra, by layer.
struct CopyLayers {
  BatchView batch;
  int tile, reach;
  DeviceComplex* packed;
  bool unpacks;

  __device__ void operator()(int layer, int element) const {
    const int side = 2 * reach + 1;
    const int first = batch.size.spectrum / 2 - reach;
    DeviceComplex& own = batch.spectra[batch.in_spectra(
        tile, layer, (first + element / side) * batch.size.spectrum + first + element % side)];
    DeviceComplex& copy = packed[std::int64_t{layer} * side * side + element];
    (unpacks ? own : copy) = unpacks ? copy : own;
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
        in_spectrum((window_origin(batch.size, shift.whole_y) + row) * batch.size.spectrum +
                    window_origin(batch.size, shift.whole_x) + col),
        lag(batch.size.layers > 1 ? layer_lag(batch.size, mode, kx + shift.rest_x, ky + shift.rest_y) : 0) {}

  [[nodiscard]] __device__ DeviceComplex object(const BatchView& batch, int tile) const {
    DeviceComplex sum(0, 0);
    for (int layer = 0; layer < batch.size.layers; ++layer) {
      if (batch.share_of(tile, layer) > 0)
        sum += batch.spectra[batch.in_spectra(tile, layer, in_spectrum)] *
               layer_transfer<DeviceComplex>(batch.size, lag, layer);
    }
    return sum;
  }

  __device__ void add_to_object(const BatchView& batch, int tile, DeviceComplex update) const {
    for (int layer = 0; layer < batch.size.layers; ++layer) {
      if (const float share = batch.share_of(tile, layer); share > 0)
        batch.spectra[batch.in_spectra(tile, layer, in_spectrum)] +=
            share * layer_transfer<DeviceComplex>(batch.size, -lag, layer) * update;
    }
  }

  [[nodiscard]] __device__ DeviceComplex transfer(const PupilPixel& pupil, const FrameControl& frame) const {
    const DeviceComplex still =
        open * pupil.value *
        small_turn<DeviceComplex>(shift.rest_x * pupil.slope_x + shift.rest_y * pupil.slope_y);
    return is_displaced(frame) ? still * displacement<DeviceComplex>(frame, kx, ky) : still;
  }

  SplitShift shift;
  int row, col;
  float kx, ky, open;
  std::int64_t in_pupil;
  int in_spectrum;
  float lag;
};

__device__ inline void raise_peak(int& peak, float value) { atomicMax(&peak, __float_as_int(value)); }

/// Writes all of a field, since the transforms work in place.
template <PupilUpdate Update>
struct Gather {
  BatchView batch;

  __device__ void operator()(int index, int element) const {
    const StepField own = batch.step_field(index);
    const int row = element / batch.size.grid;
    const int col = element % batch.size.grid;
    DeviceComplex product(0, 0);
    if (own.tile >= 0 && row < batch.size.window && col < batch.size.window) {
      product =
          exit_wave(own, {batch, batch.modes[batch.of_mode(own)], own.tile, row * batch.size.window + col});
      if constexpr (Update == PupilUpdate::pooled) batch.exit[batch.in_exit(index, row, col)] = product;
    }
    batch.field[batch.in_field(index, row, col)] = product;
  }

  [[nodiscard]] __device__ DeviceComplex exit_wave(const StepField& own, const WindowPixel& pixel) const {
    if (pixel.open == 0) return {0, 0};
    const DeviceComplex object = pixel.object(batch, own.tile);
    const DeviceComplex transfer =
        pixel.transfer(batch.pupils[pixel.in_pupil], batch.controls[batch.of_frame(own)]);
    if constexpr (Update == PupilUpdate::sequential) {
      Peaks& peaks = batch.peaks[batch.of_frame(own)];
      raise_peak(peaks.object, thrust::norm(pixel.open * object));
      raise_peak(peaks.pupil, thrust::norm(transfer));
    }
    return object * transfer;
  }
};

/// By the step's frames. Each thread takes a column of a cell, so that a warp reads neighbouring columns.
struct Constrain {
  BatchView batch;

  __device__ void operator()(int place, int element) const {
    const int first = batch.step_field(place).first_of_frame;
    if (first < 0) return;
    const StepField own = batch.step_field(first);
    const FrameControl control = batch.controls[batch.of_frame(own)];
    const int grid = batch.size.grid;
    const int col = element % grid;
    const float* __restrict__ amplitudes = batch.amplitudes + batch.of_frame(own) * grid * grid;
    FrameSums sums;
    float light = 0;
    const int rows = grid / kCellsPerSide;
    const bool ignored = has_cell(control.ignored, element / rows);
    for (int row = element / grid * rows, end = row + rows; row < end; ++row) {
      float intensity = 0;
      for (int mode = 0; mode < own.modes; ++mode)
        intensity += thrust::norm(batch.field[batch.in_field(first + mode, row, col)]);
      const float amplitude = amplitudes[row * grid + col];
      const float factor = ignored ? kFading : constrain(control, amplitude, intensity, sums);
      light += ignored ? 0 : light_of(control, amplitude);
      for (int mode = 0; mode < own.modes; ++mode)
        batch.field[batch.in_field(first + mode, row, col)] *= factor;
    }
    batch.group_sums[std::int64_t{place} * kCellsPerSide * grid + element] = sums;
    batch.group_lights[std::int64_t{place} * kCellsPerSide * grid + element] = light;
  }
};

/// Updates spectrum and pupil, by the step's frames. A frame's windows overlap, so each mode has a launch of
/// its own. The first threads also fold the constraint's sums, which saves one.
template <PupilUpdate Update>
struct Scatter {
  BatchView batch;
  int mode;

  __device__ void operator()(int place, int element) const {
    const int first = batch.step_field(place).first_of_frame;
    if (first < 0 || mode >= batch.step_field(first).modes) return;
    const StepField own = batch.step_field(first + mode);
    const int grid = batch.size.grid;
    if (mode == 0 && element < grid) {
      FrameSums sums;
      for (int group = 0; group < kCellsPerSide; ++group)
        sums = sums + batch.group_sums[(std::int64_t{place} * kCellsPerSide + group) * grid + element];
      batch.column_sums[batch.of_frame(own) * grid + element] = sums;
    }
    if (mode == 0 && element < kCells && batch.tile_controls[own.tile].maps) {
      const int cols = grid / kCellsPerSide;
      CellSums cell;
      for (std::int64_t at = (std::int64_t{place} * kCells + element) * cols, end = at + cols; at < end; ++at)
        cell = {cell.misfit + batch.group_sums[at].misfit, cell.light + batch.group_lights[at]};
      batch.cells[batch.of_frame(own) * kCells + element] = cell;
    }
    const FrameControl control = batch.controls[batch.of_frame(own)];
    if (control.step <= 0 || element >= batch.size.window * batch.size.window) return;
    const WindowPixel pixel(batch, batch.modes[batch.of_mode(own)], own.tile, element);
    if (pixel.open == 0) return;

    const float weight = notch_weight(control.notch, pixel.kx - static_cast<float>(pixel.shift.whole_x),
                                      pixel.ky - static_cast<float>(pixel.shift.whole_y));
    const DeviceComplex correction =
        batch.field[batch.in_field(first + mode, pixel.row, pixel.col)] / static_cast<float>(grid * grid);
    const PupilPixel pupil = batch.pupils[pixel.in_pupil];
    const DeviceComplex transfer = pixel.transfer(pupil, control);
    float step = control.step * weight;
    if constexpr (Update == PupilUpdate::sequential) {
      const Peaks peaks = batch.peaks[batch.of_frame(own)];
      batch.pupils[pixel.in_pupil].value =
          pupil.value + control.step / fmaxf(kTiny, __int_as_float(peaks.object)) * pixel.open *
                            thrust::conj(pixel.object(batch, own.tile)) * correction;
      step /= fmaxf(kTiny, __int_as_float(peaks.pupil));
    } else if (Update == PupilUpdate::pooled && batch.tile_controls[own.tile].pools && control.notch == 0) {
      const DeviceComplex product = batch.exit[batch.in_exit(first + mode, pixel.row, pixel.col)];
      const PooledPixel sum = batch.pooled[pixel.in_pupil];
      batch.pooled[pixel.in_pupil] = {sum.descent + (thrust::conj(product) * correction).imag(),
                                      sum.weight + thrust::norm(product)};
    }
    pixel.add_to_object(batch, own.tile, step * thrust::conj(transfer) * correction);
  }
};

/// Each thread takes a column of a field's window, once the correction has been transformed.
struct Differentiate {
  BatchView batch;

  __device__ void operator()(int index, int col) const {
    const TileSizes& size = batch.size;
    const StepField own = batch.step_field(index);
    if (own.tile < 0) return;
    const FrameControl control = batch.controls[batch.of_frame(own)];
    const Mode mode = batch.modes[batch.of_mode(own)];
    ModeGradient sum;
    for (int row = 0; row < size.window && control.step > 0; ++row) {
      const DeviceComplex exit = batch.exit[batch.in_exit(index, row, col)];
      const DeviceComplex correction =
          batch.field[batch.in_field(index, row, col)] / static_cast<float>(size.grid * size.grid);
      add_to(sum, pixel_gradient(size.pupil_radius, control, mode, window_frequency(size, col),
                                 window_frequency(size, row), thrust::norm(exit),
                                 thrust::conj(exit) * correction));
    }
    batch.column_gradients[std::int64_t{index} * size.window + col] = sum;
  }
};

struct FoldGradient {
  BatchView batch;

  __device__ void operator()(int index, int /*element*/) const {
    const StepField own = batch.step_field(index);
    if (own.tile < 0) return;
    ModeGradient sum;
    for (int col = 0; col < batch.size.window; ++col)
      add_to(sum, batch.column_gradients[std::int64_t{index} * batch.size.window + col]);
    batch.gradients[batch.of_mode(own)] = sum;
  }
};

/// With the cursor on the device, one graph serves every step of its size.
struct NextStep {
  BatchView batch;

  __device__ void operator()(int /*item*/, int /*element*/) const { *batch.cursor += batch.fields; }
};

/// Each thread takes a column of a tile's spectra.
struct MeasureChange {
  BatchView batch;

  __device__ void operator()(int tile, int col) const {
    const int side = batch.size.spectrum;
    float sum = 0;
    for (int row = 0; row < batch.size.layers * side && batch.tile_controls[tile].active; ++row) {
      const std::int64_t at = batch.in_spectra(tile, 0, row * side + col);
      sum += thrust::norm(batch.spectra[at] - batch.previous[at]);
    }
    batch.column_changes[std::int64_t{tile} * side + col] = sum;
  }
};

}  // namespace arcfpm::gpu
