#pragma once

#include "arcfpm/calibrate.hpp"
#include "frames/survey.hpp"
#include "propose/proposal.hpp"

namespace arcfpm {

/// Fits sums of edges to multiplexed frames, for a board that lies about as it is stated and has no tilt.
Proposal pose_from_patterns(const Survey& survey, const Microscope& microscope,
                            const CalibrationOptions& options, Run& run);

}  // namespace arcfpm
