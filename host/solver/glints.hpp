#pragma once

// A grain far out of focus adds a disc to a few darkfield frames. In the plane only a grating could do that,
// but a grating would light all frames whose windows hold it, and those on the other side of the axis too.

#include "solver/tile_iteration.hpp"

namespace arcfpm {

/// By frame, after a pass that maps: the cells in which dust glints.
std::vector<CellSet> find_glints(const TilePass& pass, const std::vector<FramePrior>& frames,
                                 const TileSizes& size);

}  // namespace arcfpm
