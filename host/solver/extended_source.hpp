#pragma once

#include <array>

#include "solver/contract.hpp"

namespace arcfpm {

/// The pupil's edge has the width of this many standard deviations of its blur.
inline constexpr double kWidthPerSigma = 4.47;

/// The two modes of an extended source whose light meets the pupil's edge: its mean field, and the rest.
std::array<Mode, 2> extended_source(float shift_x, float shift_y, float edge_width);

/// Those two for `count` = 2. For 4, those of the source's inner and outer half: a source as wide as the
/// edge's fringes washes them out in a way that one pair cannot.
std::vector<Mode> source_modes(const Mode& whole, int count);

/// A Gauss-Newton step on the frames with source_modes(), after a pass that differentiates: each LED along
/// the pupil's radius, and the width of all. Halves part and soften by themselves, in each frame. `stated`
/// are the modes that they began with.
void follow_arcs(const TileSizes& size, const TilePass& pass, const std::vector<int>& arcs,
                 const std::vector<Mode>& stated, std::vector<Mode>& modes);

}  // namespace arcfpm
