#pragma once

// A small misfit proves little: a wrong image can fit the frames that it was made from. It cannot predict
// others.

#include "refine/probes.hpp"

namespace arcfpm {

/// Turns an even sample of the frames into ones that are only measured, and only in the tile's middle: its
/// border is spoiled, and left to its neighbours. `side` is in camera pixels; `turn` chooses another sample.
void hold_out_frames(TileProblem& problem, int side, int turn);

/// After a solve: the share of those frames' contrast, less their noise, that is not predicted; nothing if
/// they hold only noise.
std::optional<double> unpredicted_share(Probes& probes, const std::vector<TileOutcome>& outcomes);

/// The same on a grid's best-textured tiles. They start from nothing that was made with the held-out
/// frames.
std::optional<double> prediction_error(const TileFactory& factory, const TileGrid& grid, const Field& field,
                                       Solvers& solvers);

/// In metres: the finest period on which two solves of a probe agree, each from half of the frames.
double half_set_resolution(const TileFactory& factory, const ProbeSite& site, const Field& field,
                           Solvers& solvers);

}  // namespace arcfpm
