#pragma once

#include "arcfpm/calibrate.hpp"
#include "fit/board_fit.hpp"
#include "frames/survey.hpp"

namespace arcfpm {

/// Finds the pupil's two circles in the spectra of the brightfield frames, after Eckert et al., Appl. Opt.
/// 57, 5434, but for a rigid board at once. Throws CalibrationError.
BoardEstimate pose_from_spectra(const Stack& stack, const Survey& survey, const Microscope& microscope,
                                const CalibrationOptions& options);

}  // namespace arcfpm
