#include <algorithm>

#include "device_batch.hpp"
#include "runtime.cuh"
#include "solver/cuda_entry.hpp"
#include "solver/device_steps.hpp"

namespace arcfpm::gpu {
namespace {

/// A launch has at most so many items, with room for a step's padding.
constexpr int kMostFields = 60000;
/// Of the free memory, for each of a device's workers.
constexpr double kMemoryShare = 0.8 / kWorkersPerDevice;

std::string dotted(int version) {
  return std::to_string(version / 1000) + "." + std::to_string(version % 1000 / 10);
}

/// CUDA gives the same error for an old driver as for none.
[[noreturn]] void unavailable(cudaError_t status) {
  if (status != cudaErrorInsufficientDriver) throw DeviceUnavailable(cudaGetErrorString(status));
  int driver = 0;
  if (cudaDriverGetVersion(&driver) != cudaSuccess || driver == 0)
    throw DeviceUnavailable("no NVIDIA driver is installed");
  throw DriverTooOld("the NVIDIA driver is too old: it is for CUDA " + dotted(driver) +
                     ", and arcfpm was built with " + dotted(CUDART_VERSION) +
                     "; update the driver, or build arcfpm with CUDA 12");
}

class CudaBackend final : public Backend {
 public:
  CudaBackend() {
    const cudaError_t status = cudaGetDeviceCount(&devices_);
    if (status != cudaSuccess) unavailable(status);
    if (devices_ == 0) throw DeviceUnavailable("no CUDA device is visible");
    for (int device = 0; device < devices_; ++device) {
      cudaDeviceProp properties{};
      // A faulty card is left to the check before a job, which keeps the others.
      const bool described = cudaGetDeviceProperties(&properties, device) == cudaSuccess;
      names_ += (device > 0 ? ", " : "") + std::string(described ? properties.name : "unknown");
    }
  }

  [[nodiscard]] std::string name() const override { return "cuda (" + names_ + ")"; }
  [[nodiscard]] int workers() const override { return kWorkersPerDevice * devices_; }
  [[nodiscard]] int full_batch() const override { return kFullDeviceBatch; }
  [[nodiscard]] int processors() const override { return devices_; }

  [[nodiscard]] std::unique_ptr<Batch> make_batch(int worker, const TileShape& shape,
                                                  int wanted) const override {
    const int device = worker % devices_;
    check(cudaSetDevice(device), "selecting a device");
    // By default a thread that waits for a stream spins, on a core that could prepare frames.
    check(cudaSetDeviceFlags(cudaDeviceScheduleBlockingSync), "selecting a device");
    std::size_t free_bytes = 0;
    std::size_t total_bytes = 0;
    check(cudaMemGetInfo(&free_bytes, &total_bytes), "asking for the free memory");
    const TileSizes& size = shape.size;
    const auto usable = static_cast<std::size_t>(kMemoryShare * static_cast<double>(free_bytes));
    const int most = std::min({wanted, kMaxDeviceBatch, kMostFields / size.modes});
    int capacity = static_cast<int>(std::clamp<std::size_t>(usable / bytes_per_tile(size), 1, most));
    // Wider steps get only the memory that the tiles leave.
    const std::size_t left = usable - std::min(usable, capacity * bytes_per_tile(size));
    int step_room = static_cast<int>(
        std::min<std::size_t>(step_capacity(size, capacity), capacity + left / bytes_per_step_frame(size)));
    for (;; step_room = capacity = std::max(1, capacity / 2)) {
      try {
        return make_device_batch(device, shape, capacity, step_room);
      } catch (const OutOfMemory&) {
        if (step_room == 1) throw;
      }
    }
  }

 private:
  int devices_ = 0;
  std::string names_;
};

}  // namespace
}  // namespace arcfpm::gpu

void arcfpm_make_cuda_backend(std::unique_ptr<arcfpm::Backend>& backend) {
  backend = std::make_unique<arcfpm::gpu::CudaBackend>();
}
