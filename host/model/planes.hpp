#pragma once

// What a solved tile's layers show: a picture for each focus, and the depth of each place.

#include "solver/layer_focus.hpp"

namespace arcfpm {

/// What lies between two layers is a little out of focus in both, and the finest detail of their sum cancels.
/// This corrects `image`, which is that sum.
void focus_between_layers(const TileShape& shape, const LayerSpectra& layers, const LayerFocus& focus,
                          std::vector<Complex>& image);

/// The tile with the focus on one layer. The others are blurred as under an open condenser, without rings.
std::vector<Complex> plane_of(const TileShape& shape, const LayerSpectra& layers, int layer);

/// In layers from the middle one, for kDepthCellsPerSide^2 cells of a tile that was solved `growth` larger on
/// each side. NaN where nothing is sharp.
std::vector<float> depths_of(const LayerFocus& focus, int solved_side, int growth);

}  // namespace arcfpm
