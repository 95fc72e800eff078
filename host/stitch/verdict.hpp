#pragma once

#include "arcfpm/result.hpp"
#include "io/containers/hdf5.hpp"
#include "stitch/mosaic.hpp"

namespace arcfpm {

/// The verdict on a whole result, from how much of its specimen is in doubt. Writes the maps of that to its
/// file.
Quality judge_result(const TileStore& store, const Layout& layout, const Mosaic& mosaic,
                     const h5::Node& file);
/// The same for the tiles that a run has of one field.
FieldReport judge_field(const TileStore& store, const Layout& layout, int position);

}  // namespace arcfpm
