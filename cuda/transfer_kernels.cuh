#pragma once

// The kernels that take raw frames in and finished images out, each a function of (item, element).

#include <cstdint>
#include <type_traits>

#include "fft_plan.cuh"
#include "solver/formulas.hpp"

namespace arcfpm::gpu {

struct DeviceResampler {
  int taps;
  const int* first;
  const float* weights;

  template <class Pixel>
  [[nodiscard]] __device__ float at(int sample, Pixel pixel) const {
    float sum = 0;
    for (int t = 0; t < taps; ++t) sum += weights[sample * taps + t] * pixel(first[sample] + t);
    return sum;
  }
};

/// camera x camera to grid x camera. Floats need no response.
template <class Sample>
struct ResampleRows {
  TileSizes size;
  DeviceResampler resampler;
  const Sample* raw;
  const PixelResponse* response;
  float* rows;

  __device__ void operator()(int frame, int element) const {
    const Sample* own = raw + std::int64_t{frame} * size.camera * size.camera;
    rows[std::int64_t{frame} * size.grid * size.camera + element] =
        resampler.at(element / size.camera, [&](int row) {
          const int at = row * size.camera + element % size.camera;
          const PixelResponse pixel = std::is_integral_v<Sample> ? response[at] : PixelResponse{};
          return pixel.gain * static_cast<float>(own[at]) + pixel.offset;
        });
  }
};

/// grid x camera to the amplitudes of the grid.
struct PrepareAmplitudes {
  TileSizes size;
  DeviceResampler resampler;
  const FrameInput* inputs;
  const float* rows;
  float* amplitudes;

  __device__ void operator()(int frame, int element) const {
    const int row = element / size.grid;
    const int col = element % size.grid;
    const float* line = rows + (std::int64_t{frame} * size.grid + row) * size.camera;
    const float value = resampler.at(col, [&](int i) { return line[i]; });
    amplitudes[std::int64_t{frame} * size.grid * size.grid + element] =
        prepared_amplitude(size, inputs[frame], value, col, row);
  }
};

/// The sum of the layers' spectra, padded or cropped to the image's size, with zero frequency first.
struct PlaceSpectrum {
  TileSizes size;
  const DeviceComplex *spectra, *centring;
  DeviceComplex* images;

  /// The spectrum's row or column for one of the image's, or -1.
  [[nodiscard]] __device__ int source(int index) const {
    const int frequency = index < (size.image + 1) / 2 ? index : index - size.image;
    return frequency >= -image_reach(size) && frequency <= image_reach(size) ? size.spectrum / 2 + frequency
                                                                             : -1;
  }

  __device__ void operator()(int tile, int element) const {
    const int row = source(element / size.image);
    const int col = source(element % size.image);
    DeviceComplex sum(0, 0);
    for (int layer = 0; layer < size.layers && row >= 0 && col >= 0; ++layer)
      sum +=
          spectra[((std::int64_t{tile} * size.layers + layer) * size.spectrum + row) * size.spectrum + col] *
          centring[row] * centring[col];
    images[std::int64_t{tile} * size.image * size.image + element] = sum;
  }
};

struct FlattenImage {
  TileSizes size;
  const DeviceComplex* flattening;
  DeviceComplex* images;

  __device__ void operator()(int tile, int element) const {
    images[std::int64_t{tile} * size.image * size.image + element] *=
        flattening[element / size.image] * flattening[element % size.image];
  }
};

}  // namespace arcfpm::gpu
