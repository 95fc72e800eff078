#pragma once

#include "arcfpm/calibrate.hpp"
#include "frames/survey.hpp"

namespace arcfpm {

/// Refuses unknown or impossible fixed parameters.
void validate(const CalibrationOptions& options, const DatasetContents& dataset);

/// calibrate() for a stack that has been surveyed.
PoseEstimate find_pose(const Stack& stack, const Survey& survey, const Microscope& microscope,
                       const CalibrationOptions& options, Run& run);

/// The nominal pose with the user's fixed parameters.
PoseEstimate stated_pose(const Microscope& microscope, const CalibrationOptions& options);

}  // namespace arcfpm
