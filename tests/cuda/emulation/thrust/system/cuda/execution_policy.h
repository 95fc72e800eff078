#pragma once

// thrust::cuda::par for the host build: Thrust's serial host system, with access to the stream's device.

#include <thrust/system/cpp/execution_policy.h>

#include "emulator.hpp"

THRUST_NAMESPACE_BEGIN
namespace cuda {

struct EmulatedPolicy : cpp::execution_policy<EmulatedPolicy> {
  std::shared_ptr<void> access;

  static EmulatedPolicy on(cudaStream_t stream) { return {{}, emulation::open_for_thrust(stream)}; }
};

template <class Resource>
EmulatedPolicy par(Resource* /*scratch*/) {
  return {};
}

}  // namespace cuda
THRUST_NAMESPACE_END
