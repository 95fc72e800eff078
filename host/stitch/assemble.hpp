#pragma once

#include "store/layout.hpp"
#include "store/provenance.hpp"
#include "store/tile_store.hpp"
#include "support/files.hpp"
#include "support/run.hpp"

namespace arcfpm {

/// Stitches all tiles into a result file at `path`. `run`'s own warnings and times are added to `provenance`.
Quality assemble(const TileStore& store, const Layout& layout, Provenance provenance, const fs::path& path,
                 Run& run);

}  // namespace arcfpm
