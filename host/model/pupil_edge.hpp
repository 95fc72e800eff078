#pragma once

// How soft the pupil's edge is, and how slow a phase the LEDs near it record.

#include <functional>

#include "optics/illumination.hpp"
#include "solver/extended_source.hpp"

namespace arcfpm {

/// In NA, for the blur that the arcs show, within what can be believed.
double edge_width_of(const Illumination& light, double edge_blur);

/// In mm: the longest period of phase that is recorded at a point, in its worst direction, by the LEDs that
/// `counts` accepts. `blur` is that of the pupil's edge, in NA.
double longest_grating_mm(const Illumination& light, const Vec2& point, double blur,
                          const std::function<bool(int led, double radius)>& counts);

}  // namespace arcfpm
