#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <cstring>
#include <map>
#include <mutex>
#include <numeric>
#include <random>
#include <set>
#include <stdexcept>

#include "emulator.hpp"

using Work = std::vector<std::function<void()>>;

// NOLINTBEGIN(readability-identifier-naming): these are CUDA's names
struct CUgraph_st {
  int device;
  Work work;
};
struct CUgraphExec_st : CUgraph_st {};
struct CUstream_st {
  int device;
  Work pending;
  std::unique_ptr<CUgraph_st> capture;
};
// NOLINTEND(readability-identifier-naming)

namespace emulation {
namespace {

constexpr int kPinned = -1;
constexpr int kElsewhere = -2;
const std::size_t page = sysconf(_SC_PAGESIZE);

struct Allocation {
  int place;
  std::size_t bytes;
  char* pages;
  std::size_t page_bytes;
};

struct Machine {
  Setup setup;
  Counters counters;
  std::map<const char*, Allocation> allocations;
  std::set<cudaStream_t> streams;
  std::set<int> broken;
  std::mt19937 random{1};  // NOLINT(bugprone-random-generator-seed): failures must repeat
};

std::recursive_mutex mutex;
Machine machine;  // NOLINT(bugprone-throwing-static-initialization)
thread_local int current_device = 0;
thread_local int open_captures = 0;
thread_local cudaError_t last_error = cudaSuccess;

/// Every failed call leaves its error with the thread, whichever device it was for, until it is fetched.
cudaError_t noted(cudaError_t status) {
  if (status != cudaSuccess) last_error = status;
  return status;
}

int place_of(const void* first, std::size_t bytes) {
  const auto* start = static_cast<const char*>(first);
  auto found = machine.allocations.upper_bound(start);
  if (found == machine.allocations.begin()) return kElsewhere;
  --found;
  return start + bytes <= found->first + found->second.bytes ? found->second.place : kElsewhere;
}

void protect(int device, int access) {
  for (const auto& [start, allocation] : machine.allocations) {
    if (allocation.place == device) mprotect(allocation.pages, allocation.page_bytes, access);
  }
}

cudaError_t drain(cudaStream_t stream) {
  const Work work = std::exchange(stream->pending, {});
  if (machine.broken.count(stream->device) != 0) return cudaErrorLaunchFailure;
  if (work.empty()) return cudaSuccess;
  protect(stream->device, PROT_READ | PROT_WRITE);
  for (const auto& item : work) item();
  protect(stream->device, PROT_NONE);
  return cudaSuccess;
}

std::size_t used_bytes(int device) {
  std::size_t used = 0;
  for (const auto& [start, allocation] : machine.allocations)
    used += allocation.place == device ? allocation.bytes : 0;
  return used;
}

cudaError_t allocate(void** memory, std::size_t bytes, int place) {
  const std::lock_guard lock(mutex);
  if (capturing()) return violation("allocation during a capture");
  const bool injected = ++machine.counters.allocations == machine.setup.failing_allocation;
  if (injected || (place != kPinned && used_bytes(place) + bytes > machine.setup.memory_bytes)) {
    ++machine.counters.failed_allocations;
    return noted(cudaErrorMemoryAllocation);
  }
  const std::size_t page_bytes = (bytes + page - 1) / page * page;
  char* pages = static_cast<char*>(
                    mmap(nullptr, page_bytes + 2 * page, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0)) +
                page;
  mprotect(pages, page_bytes, PROT_READ | PROT_WRITE);
  std::memset(pages, 0xFF, page_bytes);
  if (place != kPinned) mprotect(pages, page_bytes, PROT_NONE);
  *memory = pages + page_bytes - bytes;
  machine.allocations[static_cast<char*>(*memory)] = {place, bytes, pages, page_bytes};
  count_handles(1);
  return cudaSuccess;
}

cudaError_t release(void* memory, bool pinned) {
  const std::lock_guard lock(mutex);
  if (capturing()) return violation("freeing during a capture");
  const auto found = machine.allocations.find(static_cast<char*>(memory));
  if (found == machine.allocations.end() || (found->second.place == kPinned) != pinned)
    return violation("freeing what was not allocated so");
  for (cudaStream_t stream : machine.streams) drain(stream);  // freeing waits for the device
  munmap(found->second.pages - page, found->second.page_bytes + 2 * page);
  machine.allocations.erase(found);
  count_handles(-1);
  return noted(machine.broken.count(current_device) != 0 ? cudaErrorLaunchFailure : cudaSuccess);
}

bool is_mapped(void* address) {
  // Lower values are pairs of small integers, which AddressSanitizer's vast shadow map would make look valid.
  if (reinterpret_cast<std::uintptr_t>(address) < std::uintptr_t{1} << 46) return false;
  char* start = static_cast<char*>(address) - reinterpret_cast<std::uintptr_t>(address) % page;
  return msync(start, 1, MS_ASYNC) == 0;
}

}  // namespace

void reset(const Setup& setup) {
  const std::lock_guard lock(mutex);
  machine.setup = setup;
  machine.counters = {};
  machine.counters.launches_by_device.resize(setup.devices);
  machine.broken.clear();
  current_device = 0;
  last_error = cudaSuccess;
}

Counters counters() {
  const std::lock_guard lock(mutex);
  return machine.counters;
}

const Setup& setup() { return machine.setup; }
bool capturing() { return open_captures > 0; }

void count_handles(int change) {
  const std::lock_guard lock(mutex);
  machine.counters.live_handles += change;
}

cudaError_t violation(const std::string& what) {
  const std::lock_guard lock(mutex);
  machine.counters.violations.push_back(what);
  return noted(cudaErrorInvalidValue);
}

bool on_current_device(const void* first, std::size_t bytes) {
  const std::lock_guard lock(mutex);
  return place_of(first, bytes) == current_device;
}

cudaError_t enqueue(cudaStream_t stream, std::function<void()> work) {
  const std::lock_guard lock(mutex);
  if (machine.streams.count(stream) == 0)
    return violation("work on the default stream, or on one that is gone");
  if (stream->device != current_device) return violation("work on another device's stream");
  if (machine.broken.count(stream->device) != 0) return noted(cudaErrorLaunchFailure);
  (stream->capture ? stream->capture->work : stream->pending).push_back(std::move(work));
  return cudaSuccess;
}

cudaError_t launch(const cudaLaunchConfig_t& config, std::size_t argument_bytes,
                   const std::vector<void*>& argument_words,
                   const std::function<void(uint3, uint3)>& thread) {
  const std::lock_guard lock(mutex);
  const dim3 grid = config.gridDim;
  const dim3 block = config.blockDim;
  const std::uint64_t per_block = std::uint64_t{block.x} * block.y * block.z;
  const std::uint64_t total = per_block * grid.x * grid.y * grid.z;
  if (total == 0 || per_block > 1024 || block.z > 64 || grid.x > 0x7FFFFFFF || grid.y > 65535 ||
      grid.z > 65535 || argument_bytes > 4096) {
    return violation("a launch outside the device's limits");
  }
  for (void* word : argument_words) {
    if (place_of(word, 1) != current_device && is_mapped(word))
      return violation("a kernel was given a pointer that is not on its device");
  }
  ++machine.counters.launches_by_device.at(current_device);
  return enqueue(config.stream, [=] {
    // Strides that share no factor with the counts visit every block and thread once.
    const auto scrambler = [](std::uint64_t count) {
      std::uint64_t stride = machine.random() % count + 1;
      while (std::gcd(stride, count) != 1) ++stride;
      return stride;
    };
    const std::uint64_t blocks = total / per_block;
    const std::uint64_t block_stride = scrambler(blocks);
    const std::uint64_t thread_stride = scrambler(per_block);
    const auto index_in = [](const dim3& size, std::uint64_t flat) {
      const auto i = static_cast<unsigned>(flat);
      return uint3{i % size.x, i / size.x % size.y, i / size.x / size.y};
    };
    std::vector<uint3> threads;
    for (std::uint64_t t = 1; t <= per_block; ++t)
      threads.push_back(index_in(block, t * thread_stride % per_block));
    for (std::uint64_t b = 1; b <= blocks; ++b) {
      const uint3 block_index = index_in(grid, b * block_stride % blocks);
      for (const uint3& thread_index : threads) thread(block_index, thread_index);
    }
  });
}

std::shared_ptr<void> open_for_thrust(cudaStream_t stream) {
  // Thrust asks for the last error after each launch, and takes it for its own.
  cudaStreamSynchronize(stream);
  if (const cudaError_t error = cudaGetLastError(); error != cudaSuccess)
    throw std::runtime_error(cudaGetErrorString(error));
  mutex.lock();
  protect(stream->device, PROT_READ | PROT_WRITE);
  return {nullptr, [device = stream->device](void*) {
            protect(device, PROT_NONE);
            mutex.unlock();
          }};
}

}  // namespace emulation

using namespace emulation;

// NOLINTBEGIN(readability-inconsistent-declaration-parameter-name)
const char* cudaGetErrorString(cudaError_t error) {
  return error == cudaErrorLaunchFailure ? "unspecified launch failure" : "invalid argument";
}
cudaError_t cudaGetLastError() { return std::exchange(last_error, cudaSuccess); }

cudaError_t cudaGetDeviceCount(int* count) {
  *count = machine.setup.devices;
  return noted(machine.setup.driver_version < CUDART_VERSION ? cudaErrorInsufficientDriver : cudaSuccess);
}

cudaError_t cudaDriverGetVersion(int* version) {
  *version = machine.setup.driver_version;
  return cudaSuccess;
}

cudaError_t cudaSetDeviceFlags(unsigned flags) {
  return flags == cudaDeviceScheduleBlockingSync ? cudaSuccess : violation("waiting would spin");
}

cudaError_t cudaSetDevice(int device) {
  if (device < 0 || device >= machine.setup.devices) return violation("no such device");
  if (device == machine.setup.lost_device) return noted(cudaErrorDevicesUnavailable);
  current_device = device;
  return cudaSuccess;
}

cudaError_t cudaGetDeviceProperties(cudaDeviceProp* properties, int device) {
  if (device == machine.setup.lost_device) return noted(cudaErrorDevicesUnavailable);
  std::snprintf(properties->name, sizeof properties->name, "host emulation %d", device);
  return cudaSuccess;
}

cudaError_t cudaMemGetInfo(std::size_t* free_bytes, std::size_t* total_bytes) {
  const std::lock_guard lock(mutex);
  *total_bytes = machine.setup.memory_bytes + machine.setup.overstated_bytes;
  *free_bytes = *total_bytes - used_bytes(current_device);
  return cudaSuccess;
}

cudaError_t cudaMalloc(void** memory, std::size_t bytes) { return allocate(memory, bytes, current_device); }
cudaError_t cudaMallocHost(void** memory, std::size_t bytes) { return allocate(memory, bytes, kPinned); }
cudaError_t cudaFree(void* memory) { return release(memory, false); }
cudaError_t cudaFreeHost(void* memory) { return release(memory, true); }

cudaError_t cudaMemcpyAsync(void* to, const void* from, std::size_t bytes, cudaMemcpyKind kind,
                            cudaStream_t stream) {
  const std::lock_guard lock(mutex);
  const bool upload = kind == cudaMemcpyHostToDevice;
  if (!upload && kind != cudaMemcpyDeviceToHost) return violation("an unsupported kind of copy");
  if (place_of(upload ? to : from, bytes) != current_device)
    return violation("a copy's device side is not all on the device");
  if (place_of(upload ? from : to, bytes) != kPinned)
    return violation("a copy's host side is not all pinned");
  return enqueue(stream, [=] { std::memcpy(to, from, bytes); });
}

cudaError_t cudaMemsetAsync(void* memory, int value, std::size_t bytes, cudaStream_t stream) {
  if (!on_current_device(memory, bytes)) return violation("a fill outside device memory");
  return enqueue(stream, [=] { std::memset(memory, value, bytes); });
}

cudaError_t cudaStreamCreateWithFlags(cudaStream_t* stream, unsigned /*flags*/) {
  const std::lock_guard lock(mutex);
  *stream = new CUstream_st{current_device, {}, nullptr};
  machine.streams.insert(*stream);
  count_handles(1);
  return cudaSuccess;
}

cudaError_t cudaStreamSynchronize(cudaStream_t stream) {
  const std::lock_guard lock(mutex);
  if (machine.streams.count(stream) == 0) return violation("waiting for a stream that is gone");
  return stream->capture ? violation("waiting during a capture") : noted(drain(stream));
}

cudaError_t cudaStreamDestroy(cudaStream_t stream) {
  const std::lock_guard lock(mutex);
  if (!stream->pending.empty() || stream->capture) violation("a stream was destroyed with work on it");
  machine.streams.erase(stream);
  delete stream;
  count_handles(-1);
  return cudaSuccess;
}

cudaError_t cudaStreamBeginCapture(cudaStream_t stream, cudaStreamCaptureMode mode) {
  const std::lock_guard lock(mutex);
  if (stream->capture) return violation("a capture within a capture");
  if (mode == cudaStreamCaptureModeGlobal)
    return violation("a global capture, which other threads' allocations would break");
  stream->capture = std::make_unique<CUgraph_st>(CUgraph_st{stream->device, {}});
  ++open_captures;
  return cudaSuccess;
}

cudaError_t cudaStreamEndCapture(cudaStream_t stream, cudaGraph_t* graph) {
  const std::lock_guard lock(mutex);
  if (!stream->capture || !capturing()) return violation("ending a capture that this thread did not begin");
  --open_captures;
  *graph = stream->capture.release();
  count_handles(1);
  return cudaSuccess;
}

cudaError_t cudaGraphInstantiate(cudaGraphExec_t* executable, cudaGraph_t graph,
                                 unsigned long long /*flags*/) {
  *executable = new CUgraphExec_st{*graph};
  count_handles(1);
  return cudaSuccess;
}

cudaError_t cudaGraphLaunch(cudaGraphExec_t executable, cudaStream_t stream) {
  const std::lock_guard lock(mutex);
  if (executable->device != current_device || capturing())
    return violation("a graph was launched on another device or in a capture");
  machine.counters.graph_nodes += static_cast<long>(executable->work.size());
  const cudaError_t status = enqueue(stream, [work = executable->work] {
    for (const auto& item : work) item();
  });
  // As on a real device, the launch succeeds and a later call reports the failure.
  if (++machine.counters.graph_launches == machine.setup.failing_graph_launch)
    machine.broken.insert(current_device);
  return status;
}

cudaError_t cudaGraphDestroy(cudaGraph_t graph) {
  delete graph;
  count_handles(-1);
  return cudaSuccess;
}

cudaError_t cudaGraphExecDestroy(cudaGraphExec_t executable) {
  delete executable;
  count_handles(-1);
  return cudaSuccess;
}
// NOLINTEND(readability-inconsistent-declaration-parameter-name)
