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
};

/// The largest difference between two back ends' images, sums and pupils, each relative to its own size.
double disagreement(const Backend& backend, int worker, const Backend& reference, const Exercise& exercise);

/// Updates per second on one worker, over at least `seconds`.
double update_rate(const Backend& backend, int worker, const Exercise& exercise, double seconds);

}  // namespace arcfpm
