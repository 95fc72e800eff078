#pragma once

#include "arcfpm/calibrate.hpp"
#include "refine/probes.hpp"

namespace arcfpm {

/// The pose and the instrument of one stack: each board that is proposed is refined, and the one with the
/// best score is taken. `incumbent` stands against them as it is; by default the stated pose. The comparators
/// give their pose alone. Throws CalibrationError if nothing is proposed.
PoseEstimate learn_instrument(const Scene& scene, const CalibrationOptions& options,
                              const std::optional<PoseEstimate>& incumbent = {});

/// Logs a pose, and gives its warnings.
void announce(const PoseEstimate& estimate, Run& run);

/// SC-FPM (Pan et al., as Zheng et al. describe it): simulated annealing of each LED's wave vector during a
/// reconstruction, regressed on the shift, the rotation and the height.
PoseEstimate pose_from_annealing(const Scene& scene, const Microscope& microscope,
                                 const CalibrationOptions& options);

}  // namespace arcfpm
