#pragma once

#include <array>
#include <optional>

#include "fft_plan.cuh"
#include "solver/contract.hpp"

namespace arcfpm::gpu {

struct DeviceResampler;

/// A copy of a small array that no kernel changes.
template <class T, class Host>
void fill_constant(Mirrored<T>& array, const std::vector<Host>& values, const Stream& stream) {
  std::copy(values.begin(), values.end(), array.host.data());
  stream.upload(array, values.size());
  stream.wait();
}

/// Moves frames to the device and images back through two slots: while the host fills or empties one, the
/// other's copy and kernels run.
class Transfers {
 public:
  Transfers(const TileShape& shape, int capacity);

  /// Both return when their work is done.
  void load(const std::vector<const TileInput*>& tiles, const std::vector<int>& frames, float* amplitudes);
  std::vector<std::vector<Complex>> images(const DeviceComplex* spectra, int tiles);

 private:
  struct Slot {
    Slot(const TileSizes& size, int frames, int tiles);

    /// Floats, or the camera's counts.
    Mirrored<float> raw;
    Mirrored<PixelResponse> response;
    Mirrored<FrameInput> inputs;
    DeviceArray<float> rows;
    Mirrored<DeviceComplex> images;
    std::optional<FftPlan> plan;
    Stream stream;
  };

  /// Leaves the rows of `count` frames resampled in the slot.
  void send(const TileInput& tile, int first, int count, Slot& slot);
  [[nodiscard]] DeviceResampler resampler();

  TileSizes size_;
  int taps_;
  int frames_per_slot_, images_per_slot_;
  Mirrored<int> first_;
  Mirrored<float> weights_;
  Mirrored<DeviceComplex> centring_, flattening_;
  std::array<Slot, 2> slots_;
};

}  // namespace arcfpm::gpu
