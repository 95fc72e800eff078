#pragma once

// Made-up tiles that put a back end through all that it can do, to compare it with another or to time it.

#include "solver/shape.hpp"

namespace arcfpm {

struct Exercise {
  /// In cycles per camera pixel.
  double cutoff = 0.21;
  int camera_size = 45;
  int upsampling = 3;
  int frames = 7;
  int tiles = 3;
  int passes = 2;
  PupilUpdate update = PupilUpdate::pooled;
  /// With more than one, frames also have soft edges, clipped pixels, displacements and first guesses.
  int modes = 3;
  /// Above 0, tiles are blocks with a grid of this size.
  int block_grid = 0;
  /// With more than one, they are also changed between passes, and some are dropped.
  int layers = 1;
};

/// The largest difference between two back ends' images, sums and pupils, each relative to its own size.
double disagreement(const Backend& backend, int worker, const Backend& reference, const Exercise& exercise);

/// Updates per second on one worker, of frames with one mode, over at least `seconds`.
double update_rate(const Backend& backend, int worker, Exercise exercise, double seconds);

}  // namespace arcfpm
