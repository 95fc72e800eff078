#pragma once

// Seeded microscopes with badly placed boards, and the verdict on a pose found for one. The tests use a few.

#include "arcfpm/simulate.hpp"
#include "optics/geometry.hpp"

namespace arcfpm {

/// Shifts to 10 mm, tilts to 10 degrees, any rotation, the height off by up to 20%; grids, rings and domes;
/// any entrance pupil; small and large LEDs, even and uneven; sparse, dense and mostly opaque specimens.
SimulationOptions random_rig(unsigned seed);

/// The RMS error, over the NA, of the wave vectors within 1.5 NA at the field's corners.
double direction_error(const Microscope& stated, const Pose& found, const Microscope& real,
                       const Pose& truth);

struct Verdict {
  /// Of the pose or its twin, whichever is closer.
  double error = 0;
  /// The largest error of a parameter over its reported sigma.
  double sigmas = 0;
  /// A warning casts doubt on more than the tilt.
  bool warned = false;

  /// 2% of the NA is under one pixel of a tile's spectrum.
  [[nodiscard]] bool recovered() const { return error < 0.02; }
};

Verdict judge(const SimulationOptions& truth, const PoseEstimate& estimate);

}  // namespace arcfpm
