#pragma once

#include "fit/board_fit.hpp"
#include "frames/arcs.hpp"
#include "model/instrument.hpp"

namespace arcfpm {

/// Fits the Fresnel edge to the pixels of all frames at once. `fixed` is as in CalibrationOptions.
BoardEstimate fit_edges(const Arcs& arcs, const Pose& start, const std::map<std::string, double>& fixed,
                        Run& run);

/// The same fit with the board held, for LEDs that stray from it: each arc's LED is moved along the pupil's
/// radius, where probes hardly see it. An arc that is barely in view trades its place against its LED's
/// brightness, so a sound board knows better.
Instrument with_arcs_in_place(const Survey& survey, Instrument instrument, Run& run);

}  // namespace arcfpm
