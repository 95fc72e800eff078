#pragma once

// A job's demands on a GPU, without one: the CPU solves the tiles, in the batches that one device would get.

#include <map>
#include <memory>

#include "solver/contract.hpp"

namespace arcfpm {

struct DeviceDemand {
  long long launches = 0;
  /// Samples of the passes' transforms: all, those that pad a batch or serve a frame that is only measured,
  /// and by the batch's size in tiles of 128, rounded down to a power of two.
  double samples = 0;
  double wasted_samples = 0;
  std::map<int, double> samples_by_batch{};
  double bytes_up = 0;
  double bytes_down = 0;
  /// What the passes read and write in the device's memory, with no help from caches.
  double memory_bytes = 0;
  /// Wall-clock time in which the CPU did the device's part.
  double stand_in_seconds = 0;
};

class DryDevice final : public Backend {
 public:
  /// `memory_bytes` stand for the device's. `demand` must outlive it and its batches.
  DryDevice(double memory_bytes, DeviceDemand& demand) : memory_bytes_(memory_bytes), demand_(&demand) {}

  [[nodiscard]] std::string name() const override { return "cpu, in the batches of a GPU"; }
  /// With one, all time outside its batches is on the critical path.
  [[nodiscard]] int workers() const override { return 1; }
  [[nodiscard]] int full_batch() const override;
  [[nodiscard]] int backlog() const override;
  [[nodiscard]] std::unique_ptr<Batch> make_batch(int worker, const TileShape& shape,
                                                  int wanted) const override;

 private:
  double memory_bytes_;
  DeviceDemand* demand_;
};

}  // namespace arcfpm
