#pragma once

// A small misfit proves little: a wrong image can fit the frames that it was made from. It cannot predict
// others.

#include "solver/batch_solver.hpp"
#include "solver/shape.hpp"

namespace arcfpm {

/// Sums over frames that were held out, each without its noise, and weighted by its standard deviation.
struct Prediction {
  double unexplained = 0;
  double contrast = 0;
  /// How many frames of pure contrast they are worth.
  double frames = 0;

  /// The share of the frames' contrast that is not predicted; 1 if they have none.
  [[nodiscard]] double error() const {
    return contrast > 0 ? std::clamp(unexplained / contrast, 0.0, 1.0) : 1;
  }
  Prediction& operator+=(const Prediction& other);
};

/// Turns an even sample of the frames into ones that are only measured, and only in the tile's middle: its
/// border is spoiled, and left to its neighbours. `side` is in camera pixels; `turn` chooses another sample.
void hold_out_frames(TileProblem& problem, int side, int turn);

/// Solves the loaded tiles, and says how well each predicts its frames that are only measured.
std::vector<Prediction> predict(BatchSolver& solver, const TileShape& shape, const SolvePlan& plan);

/// Leaves out every second frame but the most central, from the first or the second on. Bright patterns stay.
void keep_half_of_the_frames(TileProblem& problem, int half);

/// By Fourier ring correlation: up to which frequency, in cycles per side, two images of a tile agree.
double common_bandwidth(const ComplexImage& a, const ComplexImage& b, double least);

}  // namespace arcfpm
