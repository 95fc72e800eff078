#pragma once

#include "pipeline/layout.hpp"
#include "pipeline/tile_store.hpp"
#include "support/files.hpp"
#include "support/run.hpp"

namespace arcfpm {

/// How tiles came to be: what a result records besides the layout.
struct Provenance {
  std::string input_name{};
  std::string backend{};
  std::vector<std::string> warnings{};
  std::map<std::string, double> seconds{};
};

Json provenance_to_json(const Provenance& provenance);
/// Adds the other's warnings and times.
void absorb(Provenance& provenance, const Json& other);

/// Stitches all tiles into a result file at `path`. `run`'s own warnings and times are added to `provenance`.
void assemble(const TileStore& store, const Layout& layout, Provenance provenance, const fs::path& path,
              Run& run);

/// Writes the tiles of one shard, for merge().
void write_shard(const TileStore& store, const Layout& layout, const Provenance& provenance,
                 const fs::path& path, Run& run);

}  // namespace arcfpm
