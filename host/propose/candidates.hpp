#pragma once

#include "arcfpm/calibrate.hpp"
#include "fit/board_fit.hpp"
#include "frames/survey.hpp"

namespace arcfpm {

inline constexpr const char* kNaKey = "objective_na";

/// The nominal pose with the user's fixed parameters.
PoseEstimate stated_pose(const Microscope& microscope, const CalibrationOptions& options);

/// The microscope with the NA that the user holds, if any.
Microscope with_held_na(Microscope microscope, const CalibrationOptions& options);

/// The boards that arcs, spectra, darkfield edges or patterns suggest, each with the NA that was measured.
/// Throws CalibrationError, which says why, if there is none.
std::vector<BoardEstimate> propose_boards(const Stack& stack, const Survey& survey, const Microscope& stated,
                                          const CalibrationOptions& options, Run& run);

}  // namespace arcfpm
