#pragma once

#include "arcfpm/calibrate.hpp"
#include "frames/survey.hpp"
#include "optics/illumination.hpp"

namespace arcfpm {

/// On a small field an arc's profile hardly tells a curved wavefront from a large LED, and under the wrong
/// curvature a block turns the fringes into blobs of phase. So where `estimate`, whose light is `light`,
/// leaves the entrance pupil in doubt, it gets the one under which a block fits the frames best.
void refine_entrance_pupil(const Stack& stack, const Survey& survey, const Illumination& light,
                           PoseEstimate& estimate, Run& run);

}  // namespace arcfpm
