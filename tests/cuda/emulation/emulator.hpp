#pragma once

// A strict stand-in for the CUDA runtime. It is no GPU and says nothing about speed.
//
// - Streams run nothing until they are waited for, so a missing wait gives stale data.
// - Device memory starts as NaN, ends at a guard page, and cannot be touched but by its device's work.
// - A launch's threads run in a scrambled order.
// - A failed call's error stays with its thread until cudaGetLastError fetches it.
// - Launch limits, the kinds of memory, and the rules of graph capture are enforced.

#include <cuda_runtime_api.h>

#include <functional>
#include <memory>
#include <string>
#include <utility>
#include <vector>

namespace emulation {

struct Setup {
  int devices = 1;
  std::size_t memory_bytes = std::size_t{1} << 30;
  /// What cudaMemGetInfo adds to the truth, as when another process takes memory in between.
  std::size_t overstated_bytes = 0;
  /// Counted from 1; 0 is never. A failed launch breaks the device for good, as on a real one.
  long failing_allocation = 0;
  long failing_graph_launch = 0;
  /// Transforms come out 1% too large.
  bool faulty_arithmetic = false;
  /// 0 is no driver.
  int driver_version = CUDART_VERSION;
  /// One that is counted, but can be neither described nor selected.
  int lost_device = -1;
};

struct Counters {
  long allocations = 0;
  long failed_allocations = 0;
  long graph_launches = 0;
  /// Kernels and transforms that graphs have run.
  long graph_nodes = 0;
  /// Memory, streams, graphs and plans that are still alive.
  long live_handles = 0;
  std::vector<long> launches_by_device;
  /// Calls that a real device would refuse or get wrong.
  std::vector<std::string> violations;
};

void reset(const Setup& setup);
Counters counters();

cudaError_t launch(const cudaLaunchConfig_t& config, std::size_t argument_bytes,
                   const std::vector<void*>& argument_words,
                   const std::function<void(uint3 block, uint3 thread)>& thread);
/// Waits for the stream, and lets the caller touch its device's memory until the result is released.
std::shared_ptr<void> open_for_thrust(cudaStream_t stream);

// For the stand-in of cuFFT.
cudaError_t enqueue(cudaStream_t stream, std::function<void()> work);
cudaError_t violation(const std::string& what);
bool on_current_device(const void* first, std::size_t bytes);
bool capturing();
void count_handles(int change);
const Setup& setup();

}  // namespace emulation
