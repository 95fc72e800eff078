#pragma once

// A frame that shows another LED than it should, or a specimen that moved, fits far worse than those around
// it.

#include "refine/probes.hpp"

namespace arcfpm {

/// By frame, after a solve: how many times worse it fits than frames at the same angle, in the probes or in
/// its lighting. 0 if that is not known.
std::vector<double> oddness_of_frames(const TileFactory& factory, const Probes& probes,
                                      const std::vector<TileOutcome>& outcomes);

}  // namespace arcfpm
