#pragma once

// A part of the specimen that is out of focus moves from frame to frame with the light's direction. The image
// takes up its blur, and so fits each frame well, but it cannot take up that parallax. Noise and stray light
// have none.

#include "refine/probes.hpp"

namespace arcfpm {

/// After a solve: how far the frames agree on such moves, place by place. 1 is chance.
double parallax_of(Probes& probes, const std::vector<TileOutcome>& outcomes);

}  // namespace arcfpm
