#pragma once

#include "store/layout.hpp"
#include "store/provenance.hpp"
#include "store/tile_store.hpp"
#include "support/files.hpp"
#include "support/run.hpp"

namespace arcfpm {

/// Writes the tiles of one shard, for merge().
void write_shard(const TileStore& store, const Layout& layout, const Provenance& provenance,
                 const fs::path& path, Run& run);

struct Shards {
  Layout layout;
  Provenance provenance;
  std::unique_ptr<TileStore> tiles;
};

/// Refuses shards that are missing, doubled or of another reconstruction.
Shards open_shards(const std::vector<fs::path>& paths);

}  // namespace arcfpm
