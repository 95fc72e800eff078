#pragma once

#include <functional>
#include <vector>

#include "optics/geometry.hpp"

namespace arcfpm {

/// Descends along one pose parameter at a time, by a parabola through three trials, and halves the steps
/// after each round. A step of 0 holds its parameter.
Pose pattern_search(Pose pose, const std::array<double, 7>& steps, int rounds,
                    const std::function<double(const Pose&)>& cost);

}  // namespace arcfpm
