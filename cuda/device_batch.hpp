#pragma once

#include "solver/contract.hpp"

namespace arcfpm::gpu {

/// Device memory for each tile of a batch, with an allowance for cuFFT's work areas.
std::size_t bytes_per_tile(const TileSizes& size);

/// Throws OutOfMemory if `capacity` tiles do not fit. `device` must be the current one.
std::unique_ptr<Batch> make_device_batch(int device, const TileShape& shape, int capacity);

}  // namespace arcfpm::gpu
