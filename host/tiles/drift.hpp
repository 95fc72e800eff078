#pragma once

// A specimen that creeps at a steady speed while the frames are taken. A drift is its way, in camera pixels,
// from the first frame to the last; the image shows it where it was halfway.
//
// If the LEDs are scanned row by row, a frame's displacement is a linear function of its wave vector. The
// symmetric part of that function gives exactly the frames of a still specimen that is astigmatic, so the
// misfit shows only the drift across the slow axis of the scan. The rest shows in the image.

#include "optics/geometry.hpp"
#include "solver/batch_solver.hpp"
#include "solver/shape.hpp"

namespace arcfpm {

/// `frames` counts those of the whole stack, and `side` is the problem's in camera pixels.
void displace(TileProblem& problem, const Vec2& drift, int frames, int side);

/// The further drift that shows in the misfit of a solver's only tile, which has just been solved with all
/// frames of its stack. If that is not zero, the tile is left solved with its frames moved.
Vec2 follow_drift(BatchSolver& solver, const TileShape& shape, const Recipe& recipe);

/// Adds to what follow_drift() has found the drift that makes the tile's image astigmatic.
Vec2 with_hidden_drift(const Vec2& seen, const TileProblem& problem, const TileShape& shape,
                       const ComplexImage& image);

}  // namespace arcfpm
