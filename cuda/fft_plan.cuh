#pragma once

#include <cufft.h>
#include <thrust/complex.h>

#include <memory>
#include <vector>

#include "runtime.cuh"

namespace arcfpm::gpu {

using DeviceComplex = thrust::complex<float>;

inline void check(cufftResult status, const char* what) {
  if (status == CUFFT_ALLOC_FAILED) check(cudaErrorMemoryAllocation, what);
  if (status != CUFFT_SUCCESS) device_failed(what, "cuFFT error " + std::to_string(static_cast<int>(status)));
}

/// Plans on one stream run one after the other, so they can share one.
using WorkArea = std::shared_ptr<DeviceArray<char>>;

/// `count` complex transforms on one stream, unnormalised both ways. Sample i of transform b is at
/// b * distance + i * stride. Out of place, the input is left as it was.
class FftPlan {
 public:
  FftPlan(std::vector<long long> sides, long long stride, long long distance, long long count,
          const Stream& stream, WorkArea offered = {})
      : work_(std::move(offered)) {
    const auto guard = no_capture();
    check(cufftCreate(&handle_.value), "creating a transform");
    handle_.owned = true;
    // Our own work area, so that running short of memory is noticed here and nothing allocates during a
    // capture.
    check(cufftSetAutoAllocation(handle_.value, 0), "planning a transform");
    std::size_t work_bytes = 0;
    // cuFFT ignores stride and distance unless the embedding is given.
    check(
        cufftMakePlanMany64(handle_.value, static_cast<int>(sides.size()), sides.data(), sides.data(), stride,
                            distance, sides.data(), stride, distance, CUFFT_C2C, count, &work_bytes),
        "planning a transform");
    if (!work_ || work_->size() < work_bytes)
      work_ = std::make_shared<DeviceArray<char>>(std::max<std::size_t>(work_bytes, 1));
    check(cufftSetWorkArea(handle_.value, work_->data()), "planning a transform");
    check(cufftSetStream(handle_.value, stream.get()), "planning a transform");
  }

  [[nodiscard]] WorkArea work_area() const { return work_; }

  void run(DeviceComplex* from, DeviceComplex* to, int direction) const {
    check(cufftExecC2C(handle_.value, reinterpret_cast<cufftComplex*>(from),
                       reinterpret_cast<cufftComplex*>(to), direction),
          "transforming");
  }

 private:
  struct Handle {
    Handle() = default;
    Handle(const Handle&) = delete;
    Handle& operator=(const Handle&) = delete;
    ~Handle() {
      if (owned) Release<cufftDestroy>()(value);
    }
    cufftHandle value = 0;
    bool owned = false;
  };

  WorkArea work_;
  Handle handle_;
};

}  // namespace arcfpm::gpu
