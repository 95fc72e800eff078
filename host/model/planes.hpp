#pragma once

// What a solved tile's layers show: a picture for each focus, and the depth of each place.

#include "model/layering.hpp"
#include "solver/shape.hpp"

namespace arcfpm {

/// The tile with the focus on one layer. The others are blurred as under an open condenser, without rings.
std::vector<Complex> plane_of(const TileShape& shape, const LayerSpectra& layers, int layer);

/// In layers from the middle one, for kDepthCellsPerSide^2 cells of a tile that was solved `growth` larger on
/// each side. NaN where nothing is sharp.
std::vector<float> depths_of(const TileShape& shape, const LayerSpectra& layers, int growth);

}  // namespace arcfpm
