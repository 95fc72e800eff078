#pragma once

#include "fit/board_fit.hpp"
#include "frames/arcs.hpp"
#include "model/instrument.hpp"

namespace arcfpm {

/// Fits the Fresnel edge to the pixels of all frames at once. `fixed` is as in CalibrationOptions.
BoardEstimate fit_edges(const Arcs& arcs, const Pose& start, const std::map<std::string, double>& fixed,
                        Run& run);

/// The same fit with the board held, for LEDs that stray from it: each LED near the pupil's edge is moved
/// along its radius, where probes hardly see it. Fringes place an edge that is just out of view. That trades
/// against the LED's brightness, so a sound board knows better.
Instrument with_arcs_in_place(const Survey& survey, Instrument instrument, Run& run);

}  // namespace arcfpm
