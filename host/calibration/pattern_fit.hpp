#pragma once

#include "arcfpm/calibrate.hpp"
#include "calibration/board_fit.hpp"
#include "frames/survey.hpp"

namespace arcfpm {

/// Fits sums of edges to multiplexed frames, for a board that lies about as it is stated and has no tilt.
/// Throws CalibrationError.
BoardEstimate pose_from_patterns(const Survey& survey, const Microscope& microscope,
                                 const CalibrationOptions& options, Run& run);

/// The same fit from a pose whose turn and tilt are known better, and are held. An arc that is a few pixels
/// from its place would turn into slow phase.
Pose with_arcs_in_place(const Survey& survey, const Microscope& microscope, const Pose& pose,
                        const CalibrationOptions& options);

}  // namespace arcfpm
