#pragma once

#include "arcfpm/calibrate.hpp"
#include "frames/survey.hpp"
#include "propose/proposal.hpp"

namespace arcfpm {

/// Finds the pupil's two circles in the spectra of the brightfield frames, after Eckert et al., Appl. Opt.
/// 57, 5434, but for a rigid board at once.
Proposal pose_from_spectra(const Stack& stack, const Survey& survey, const Microscope& microscope,
                           const CalibrationOptions& options);

}  // namespace arcfpm
