#pragma once

#include <optional>

#include "pipeline/solver_pool.hpp"
#include "pipeline/tile_factory.hpp"

namespace arcfpm {

/// Learns the pupil field and the LEDs' brightness from a few well-textured tiles. The result depends on
/// neither the thread count nor the shard.
SharedModel learn_shared(const TileFactory& factory, const TileGrid& grid, SolverPool& pool, Run& run);

/// A finding if the solver had to scale the darkfield frames far against the brightfield ones, as it must when
/// amplitudes are read as intensities or the reverse, or exposures are not stated.
std::optional<std::string> check_darkfield_level(const std::vector<FramePrior>& learned);

/// The most tiles that learn_shared() solves at once.
inline constexpr int kMaxProbes = 16;

}  // namespace arcfpm
