#pragma once

// Differential phase contrast has no frame to hold out. But its frames are more than its two unknowns, and
// the optics end their spectra.

#include "model/tile_factory.hpp"

namespace arcfpm {

/// On the best-textured part of an area.
StackQuality check_phase_contrast(const TileFactory& factory, const cv::Rect& area, const Field& field);

}  // namespace arcfpm
