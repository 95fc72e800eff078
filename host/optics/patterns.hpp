#pragma once

#include "arcfpm/patterns.hpp"
#include "optics/layouts.hpp"

namespace arcfpm {

/// For each side, the LEDs on that half of the board that lie between two NAs. Those on the dividing line are
/// in both halves.
Patterns half_patterns(const DatasetInfo& board, const std::vector<GridStep>& sides, double inner_na,
                       double outer_na);

/// Points that stand for an even source between two NAs, on a dome of this radius.
BoardPositions even_source(double inner_na, double outer_na, double radius_m);

}  // namespace arcfpm
