#pragma once

#include "solver/contract.hpp"

namespace arcfpm::gpu {

/// Device memory for each frame that a step has room for, with an allowance for cuFFT's work area.
std::size_t bytes_per_step_frame(const TileSizes& size);

/// For each tile of a batch, with room for one frame in a step.
std::size_t bytes_per_tile(const TileSizes& size);

/// Throws OutOfMemory if `capacity` tiles and steps of `step_room` frames do not fit. `device` must be the
/// current one.
std::unique_ptr<Batch> make_device_batch(int device, const TileShape& shape, int capacity, int step_room);

}  // namespace arcfpm::gpu
