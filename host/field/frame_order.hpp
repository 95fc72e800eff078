#pragma once

// Frames that were swapped, doubled, lost, handed over late or taken along a snake. Another order counts only
// if the probes show that the frames then fit.

#include "arcfpm/calibrate.hpp"
#include "field/field_trial.hpp"

namespace arcfpm {

struct MendedOrder {
  FrameOrder order;
  std::vector<Finding> findings{};

  /// Reorders both, and adds the findings to the survey's.
  void apply(const Microscope& microscope, Stack& stack, Survey& survey) const;
};

/// Nothing if all frames fit in the trial, or too many do not. `learned_here` is given if the instrument
/// comes from these frames, and so may be as wrong as their order.
std::optional<MendedOrder> mend_frame_order(const Scene& scene, FieldTrial& field_trial,
                                            const std::optional<CalibrationOptions>& learned_here);

}  // namespace arcfpm
