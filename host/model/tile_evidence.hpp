#pragma once

#include "model/tile_factory.hpp"

namespace arcfpm {

/// A tile's transforms wrap around there.
inline bool is_border_cell(int cell) {
  const auto is_outer = [](int index) { return index == 0 || index == kCellsPerSide - 1; };
  return is_outer(cell / kCellsPerSide) || is_outer(cell % kCellsPerSide);
}

/// `image` is what is kept of a tile that was solved `growth` camera pixels larger on each side.
TileEvidence evidence_of(const TileFactory& factory, const TileOutcome& outcome, const TileSizes& size,
                         int growth, const ComplexImage& image);

/// As in TileEvidence, for a block.
double arc_residual_of(const TileOutcome& outcome);

}  // namespace arcfpm
