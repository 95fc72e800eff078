#pragma once

#include "arcfpm/calibrate.hpp"
#include "frames/arcs.hpp"
#include "propose/proposal.hpp"

namespace arcfpm {

/// Of a pose and its twin, the one that the options ask for.
Pose chosen_twin(const Pose& pose, const CalibrationOptions& options);

/// A circle per arc, then the board: the method of Zheng et al.
Proposal pose_from_circles(const Arcs& arcs, const CalibrationOptions& options);

struct RoughPose {
  Pose pose;
  /// A clearly different pose fits about as well.
  bool ambiguous = false;
};

/// Tries every orientation of the board, and one more start if there is one, on a coarse grid of the
/// lighting.
RoughPose search_pose(const Arcs& arcs, const std::optional<Pose>& extra_start = {});

/// The search, and then the fit of the edges.
Proposal pose_from_arcs(const Arcs& arcs, const CalibrationOptions& options, Run& run);

}  // namespace arcfpm
