#pragma once

#include "fit/board_fit.hpp"
#include "frames/arcs.hpp"
#include "model/instrument.hpp"

namespace arcfpm {

/// Fits the Fresnel edge to the pixels of all frames at once. `fixed` is as in CalibrationOptions.
BoardEstimate fit_edges(const Arcs& arcs, const Pose& start, const std::map<std::string, double>& fixed,
                        Run& run);

/// The same fit with the board held. It gives the source's blur. If the LEDs stray or most arcs are out of
/// place, each arc's LED is moved along the pupil's radius: the difference would turn into slow phase.
Instrument with_arcs_in_place(const Survey& survey, Instrument instrument, bool leds_stray, Run& run);

}  // namespace arcfpm
