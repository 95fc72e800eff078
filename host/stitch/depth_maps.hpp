#pragma once

// Where in depth things lie: a preview's focus, and the planes and places of a specimen in layers.

#include "io/containers/hdf5.hpp"
#include "stitch/mosaic.hpp"

namespace arcfpm {

/// On a coarse grid that covers the result evenly. NaN where no focus was found.
void write_focus_map(const h5::Node& file, const TileStore& store, const Layout& layout,
                     const Mosaic& mosaic);

/// Where the middle layer of the usual tile lies, in metres from focus.
double middle_plane_m(const TileStore& store, const Layout& layout);

/// From the objective's focus, on a grid that covers the result evenly. NaN where nothing is sharp.
void write_depth_map(const h5::Node& file, const TileStore& store, const Layout& layout,
                     const Mosaic& mosaic);

}  // namespace arcfpm
