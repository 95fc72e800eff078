#pragma once

// In darkfield, those edges of a specimen shine that run across the light. That gives each frame's azimuth,
// but for half a turn, and nothing is fitted that could adapt to a wrong board.

#include "frames/survey.hpp"

namespace arcfpm {

/// What must be done to a board, first to last, for its light to come from where the frames show it. With the
/// half turn that no frames can show, this covers all eight orientations.
struct Reorientation {
  bool mirrored = false;
  /// As theta_z, from -90 to 90.
  double turn_deg = 0;

  [[nodiscard]] bool quarter_turn() const { return std::abs(turn_deg) > 45; }
  [[nodiscard]] bool is_needed() const { return mirrored || quarter_turn(); }
};

/// Nothing if the specimen has too few edges to tell, or bars along the axes alone.
std::optional<Reorientation> orientation_from_edges(const Stack& stack, const Survey& survey,
                                                    const Illumination& light);

}  // namespace arcfpm
