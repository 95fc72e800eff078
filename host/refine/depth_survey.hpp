#pragma once

// Where a deep specimen begins and ends, from a short solve of the inner frames in layers that reach further.

#include "refine/probes.hpp"

namespace arcfpm {

/// Moves the sites' foci from somewhere within the specimen to its middle, and gives them their depths.
void focus_on_the_middle(const Scene& scene, const TileFactory& factory, std::vector<ProbeSite>& sites);

/// Only if the layers clearly miss some of the sites' places.
std::optional<double> needed_depth_mm(const std::vector<ProbeSite>& sites, const Layering& layering);

/// The layers that a scene's specimen needs, of the spacing of `natural`.
Layering find_layering(Scene scene, const Instrument& instrument, const Layering& natural);

}  // namespace arcfpm
