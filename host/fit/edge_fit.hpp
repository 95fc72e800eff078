#pragma once

#include "fit/board_fit.hpp"
#include "frames/arcs.hpp"
#include "model/instrument.hpp"

namespace arcfpm {

/// Fits the Fresnel edge to the pixels of all frames at once. `fixed` is as in CalibrationOptions.
BoardEstimate fit_edges(const Arcs& arcs, const Pose& start, const std::map<std::string, double>& fixed,
                        Run& run);

/// The same fit with the board held. It gives the source's blur, and moves each arc's LED along the pupil's
/// radius to where its arc shows it: an arc that is a little out of place would turn into slow phase.
Instrument with_arcs_in_place(const Survey& survey, Instrument instrument, Run& run);

}  // namespace arcfpm
