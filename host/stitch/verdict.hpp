#pragma once

#include "arcfpm/result.hpp"
#include "store/layout.hpp"
#include "store/tile_store.hpp"

namespace arcfpm {

/// The verdict on a whole result, from what its stacks' probes said and how its tiles ended.
Quality judge_result(const TileStore& store, const Layout& layout);
/// The same for the tiles that a run has of one field.
FieldReport judge_field(const TileStore& store, const Layout& layout, int position);
/// Lowers a verdict for what concerns the whole slide, and so comes first among its reasons.
void add_doubts(const std::vector<std::string>& doubts, Quality& quality);

}  // namespace arcfpm
