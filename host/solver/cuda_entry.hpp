#pragma once

#include "arcfpm/errors.hpp"
#include "solver/contract.hpp"

namespace arcfpm {

/// While one worker of a device loads tiles or decides the next pass, the other computes. Worker i is on
/// device i modulo the number of devices.
inline constexpr int kWorkersPerDevice = 2;
/// As in Backend.
inline constexpr int kFullDeviceBatch = 128;
/// Beyond this a device is saturated, and a larger batch only loses more when a job is stopped.
inline constexpr int kMaxDeviceBatch = 256;

/// There is a driver, and so most likely a GPU, but not for the CUDA that the module was built with.
class DriverTooOld : public DeviceUnavailable {
 public:
  using DeviceUnavailable::DeviceUnavailable;
};

}  // namespace arcfpm

/// All that the CUDA module exports: a back end on every visible device. Throws DeviceUnavailable.
extern "C" void arcfpm_make_cuda_backend(std::unique_ptr<arcfpm::Backend>& backend);
