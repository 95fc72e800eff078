#pragma once

#include "fit/board_fit.hpp"

namespace arcfpm {

/// The estimate itself if its tilt is more than chance. Else the best board without a tilt, by the
/// correlations, with a sigma that covers what is taken away.
BoardEstimate without_chance_tilt(BoardEstimate estimate);

/// Adds to `sigma` what a relative error common to all arcs' radii does; no fit can see such an error.
void widen_for_radius(Pose& sigma, const Pose& pose, const Microscope& microscope, double relative_error);

/// Lists the parameters whose standard deviation is not much below the prior's, and warns of them.
void flag_unobserved(PoseEstimate& estimate, const Microscope& microscope);

}  // namespace arcfpm
