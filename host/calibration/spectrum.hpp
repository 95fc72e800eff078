#pragma once

#include "arcfpm/calibrate.hpp"
#include "calibration/board_fit.hpp"
#include "frames/survey.hpp"

namespace arcfpm {

/// Changes the entrance pupil and keeps the wave vectors at `point`.
Pose with_curvature(Pose pose, double curvature, const Vec2& point);

/// Finds the pupil's two circles in the spectra of the brightfield frames, after Eckert et al., Appl. Opt.
/// 57, 5434, but for a rigid board at once. Throws CalibrationError.
BoardEstimate pose_from_spectra(const Stack& stack, const Survey& survey, const Microscope& microscope,
                                const CalibrationOptions& options);

}  // namespace arcfpm
