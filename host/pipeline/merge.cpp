#include "stitch/assemble.hpp"
#include "store/shard_file.hpp"

namespace arcfpm {

void merge(const std::vector<fs::path>& shards, const fs::path& output, bool overwrite, const Job& job) {
  Run run(job);
  for (const fs::path& shard : shards) require_distinct(shard, output);
  const Shards set = open_shards(shards);
  OutputFile file(output, overwrite);
  assemble(*set.tiles, set.layout, set.provenance, file.partial(), run);
  file.commit();
}

}  // namespace arcfpm
