#pragma once

#include <functional>
#include <vector>

#include "optics/geometry.hpp"

namespace arcfpm {

/// Where the parabola through values at -1, 0 and 1 turns. The middle one must be the largest or the least.
inline double parabola_vertex(double below, double middle, double above) {
  const double bend = below + above - 2 * middle;
  return bend == 0 ? 0 : (below - above) / (2 * bend);
}

/// Descends along one pose parameter at a time, by a parabola through three trials, and halves the steps
/// after each round. A step of 0 holds its parameter.
Pose pattern_search(Pose pose, const std::array<double, 7>& steps, int rounds,
                    const std::function<double(const Pose&)>& cost);

}  // namespace arcfpm
