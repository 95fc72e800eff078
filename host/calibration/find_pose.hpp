#pragma once

#include "arcfpm/calibrate.hpp"
#include "frames/survey.hpp"

namespace arcfpm {

/// Refuses unknown or impossible fixed parameters.
void validate(const CalibrationOptions& options, const DatasetContents& dataset);

struct SurveyedStack {
  const Stack& stack;
  const Survey& survey;
  const Microscope& microscope;
};

/// calibrate() for the stacks of one position. What `surveyed` returns need last only until its next call.
PoseEstimate find_poses(int channels, const std::function<SurveyedStack(int channel)>& surveyed,
                        const CalibrationOptions& options, Run& run);

/// The nominal pose with the user's fixed parameters.
PoseEstimate stated_pose(const Microscope& microscope, const CalibrationOptions& options);

}  // namespace arcfpm
