#pragma once

#include "tiles/solver_pool.hpp"
#include "tiles/tile_factory.hpp"

namespace arcfpm {

/// Learns the pupil field and the LEDs' brightness from a few well-textured tiles. The result depends on
/// neither the thread count nor the shard.
SharedModel learn_shared(const TileFactory& factory, const TileGrid& grid, const Backend& backend,
                         double budget_bytes, Run& run);

}  // namespace arcfpm
