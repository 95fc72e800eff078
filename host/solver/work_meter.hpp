#pragma once

#include <atomic>

#include "solver/contract.hpp"

namespace arcfpm {

/// What all back ends of this process have done, for the benchmark to take out of a job's time.
struct WorkMeter {
  /// The processor's time within the back ends, without their reading of frames.
  std::atomic<double> seconds = 0;
  /// The frames and first guesses that they were given, as floats.
  std::atomic<double> bytes = 0;
};

WorkMeter& work_meter();
/// What a device is sent for a tile: its pixels and its first guess.
double bytes_to_load(const TileSizes& size, const TileInput& tile, int frames);

/// The same batch, booked to the meter.
std::unique_ptr<Batch> metered(std::unique_ptr<Batch> batch, const TileSizes& size);

}  // namespace arcfpm
