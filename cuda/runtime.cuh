#pragma once

// Owners for the CUDA runtime's handles, and checked calls.

#include <cuda_runtime.h>
#include <nvtx3/nvToolsExt.h>
#include <thrust/device_ptr.h>
#include <thrust/mr/memory_resource.h>

#include <cstddef>
#include <functional>
#include <memory>
#include <mutex>
#include <string>
#include <type_traits>

#include "arcfpm/errors.hpp"

namespace arcfpm::gpu {

/// The one failure that a smaller batch cures.
class OutOfMemory : public Error {
 public:
  using Error::Error;
};

[[noreturn]] inline void device_failed(const std::string& what, const std::string& cause) {
  throw Error("the GPU failed while " + what + " (" + cause +
              "). Finished tiles are kept: run again with --resume, on another device or with --backend cpu");
}

inline void check(cudaError_t status, const char* what) {
  if (status == cudaSuccess) return;
  if (status != cudaErrorMemoryAllocation) device_failed(what, cudaGetErrorString(status));
  throw OutOfMemory(std::string("the GPU ran out of memory while ") + what +
                    "; free it, or choose a smaller --tile-size");
}

/// Marks its lifetime for a profiler. CUDA 12 has only the C interface.
class ProfiledRange {
 public:
  explicit ProfiledRange([[maybe_unused]] const char* name) { nvtxRangePushA(name); }
  ProfiledRange(const ProfiledRange&) = delete;
  ProfiledRange& operator=(const ProfiledRange&) = delete;
  ~ProfiledRange() { nvtxRangePop(); }
};

/// Planning and freeing may wait for the whole device, which would break another worker's capture.
[[nodiscard]] inline std::unique_lock<std::recursive_mutex> no_capture() {
  static std::recursive_mutex mutex;
  return std::unique_lock<std::recursive_mutex>(mutex);
}

/// Destructors cannot report; an error that matters is sticky, and the next checked call reports it.
template <auto Destroy>
struct Release {
  template <class Handle>
  void operator()(Handle handle) const {
    const auto guard = no_capture();
    static_cast<void>(Destroy(handle));
  }
};

template <class Handle, auto Destroy>
using Owner = std::unique_ptr<std::remove_pointer_t<Handle>, Release<Destroy>>;

/// Where all device buffers come from, ours and Thrust's own.
class DeviceMemory final : public thrust::mr::memory_resource<thrust::device_ptr<void>> {
 public:
  /// cudaMalloc aligns to 256 bytes, more than anything here asks for.
  pointer do_allocate(std::size_t bytes, std::size_t /*alignment*/) override {
    void* memory = nullptr;
    check(cudaMalloc(&memory, bytes), "allocating");
    return pointer(memory);
  }
  void do_deallocate(pointer memory, std::size_t /*bytes*/, std::size_t /*alignment*/) override {
    Release<cudaFree>()(memory.get());
  }
};

/// Not a thrust::device_vector, which fills itself on the default stream and waits for that.
template <class T>
class DeviceArray {
 public:
  explicit DeviceArray(std::size_t count)
      : count_(count), memory_(DeviceMemory().allocate(count * sizeof(T)).get()) {}
  [[nodiscard]] T* data() { return static_cast<T*>(memory_.get()); }
  [[nodiscard]] std::size_t size() const { return count_; }

 private:
  std::size_t count_;
  Owner<void*, cudaFree> memory_;
};

/// Page-locked, so that copies from and to it run while the host goes on.
template <class T>
class PinnedArray {
 public:
  explicit PinnedArray(std::size_t count) {
    void* memory = nullptr;
    check(cudaMallocHost(&memory, count * sizeof(T)), "allocating pinned memory");
    memory_.reset(memory);
  }
  [[nodiscard]] T* data() const { return static_cast<T*>(memory_.get()); }

 private:
  Owner<void*, cudaFreeHost> memory_;
};

/// The same array on both sides.
template <class T>
struct Mirrored {
  explicit Mirrored(std::size_t count) : host(count), device(count) {}
  PinnedArray<T> host;
  DeviceArray<T> device;
};

inline constexpr unsigned kBlockThreads = 256;

/// Asking for only one block per multiprocessor keeps ptxas from spilling registers to fit more.
template <class Body>
__global__ void __launch_bounds__(kBlockThreads, 1) for_each_element(Body body, int elements) {
  const int element = static_cast<int>(blockIdx.x * blockDim.x + threadIdx.x);
  if (element < elements) body(static_cast<int>(blockIdx.y), element);
}

/// Work in order on the current device. Declare it after the arrays that it works on: it waits before it
/// goes.
class Stream {
 public:
  Stream() {
    cudaStream_t stream = nullptr;
    check(cudaStreamCreateWithFlags(&stream, cudaStreamNonBlocking), "creating a stream");
    stream_.reset(stream);
  }
  Stream(const Stream&) = delete;
  Stream& operator=(const Stream&) = delete;
  ~Stream() { Release<cudaStreamSynchronize>()(get()); }

  [[nodiscard]] cudaStream_t get() const { return stream_.get(); }
  void wait() const { check(cudaStreamSynchronize(get()), "solving"); }

  /// Runs body(item, element) for all items (at most 65535) and elements.
  template <class Body>
  void launch(int items, int elements, const Body& body) const {
    cudaLaunchConfig_t config{};
    config.gridDim = dim3((static_cast<unsigned>(elements) + kBlockThreads - 1) / kBlockThreads,
                          static_cast<unsigned>(items));
    config.blockDim = dim3(kBlockThreads);
    config.stream = get();
    check(cudaLaunchKernelEx(&config, for_each_element<Body>, body, elements), "launching a kernel");
  }

  template <class T>
  void upload(Mirrored<T>& array, std::size_t count, std::size_t first = 0) const {
    check(cudaMemcpyAsync(array.device.data() + first, array.host.data() + first, count * sizeof(T),
                          cudaMemcpyHostToDevice, get()),
          "copying to the device");
  }
  template <class T>
  void download(Mirrored<T>& array, std::size_t count, std::size_t first = 0) const {
    check(cudaMemcpyAsync(array.host.data() + first, array.device.data() + first, count * sizeof(T),
                          cudaMemcpyDeviceToHost, get()),
          "copying from the device");
  }
  template <class T>
  void clear(DeviceArray<T>& array) const {
    check(cudaMemsetAsync(array.data(), 0, array.size() * sizeof(T), get()), "clearing memory");
  }

 private:
  Owner<cudaStream_t, cudaStreamDestroy> stream_;
};

/// What `enqueue` puts on a stream, recorded once and replayed with a single launch.
class Graph {
 public:
  Graph(const Stream& stream, const std::function<void()>& enqueue) {
    const auto guard = no_capture();
    // Thread-local, since other workers allocate and wait meanwhile.
    check(cudaStreamBeginCapture(stream.get(), cudaStreamCaptureModeThreadLocal), "starting a capture");
    std::exception_ptr failure;
    try {
      enqueue();
    } catch (...) {
      failure = std::current_exception();
    }
    cudaGraph_t captured = nullptr;
    const cudaError_t status = cudaStreamEndCapture(stream.get(), &captured);
    const Owner<cudaGraph_t, cudaGraphDestroy> graph(captured);
    if (failure) std::rethrow_exception(failure);
    check(status, "ending a capture");
    cudaGraphExec_t executable = nullptr;
    check(cudaGraphInstantiate(&executable, graph.get(), 0), "instantiating a graph");
    executable_.reset(executable);
  }

  void launch(const Stream& stream) const {
    check(cudaGraphLaunch(executable_.get(), stream.get()), "launching a graph");
  }

 private:
  Owner<cudaGraphExec_t, cudaGraphExecDestroy> executable_;
};

}  // namespace arcfpm::gpu
