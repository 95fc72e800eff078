#pragma once

// The frames' gains and stray light, as the probes have found them.

#include "model/field.hpp"
#include "optics/illumination.hpp"

namespace arcfpm {

struct GainPooling {
  /// Of the change that the probes ask for.
  double share = 1;
  /// A ring's change goes on to the rings outside it.
  bool carries = false;
};

/// Gives a field the gains and the stray light that its probes have found.
void pool_levels(const std::vector<TileOutcome>& outcomes, const Illumination& light, Field& field,
                 const GainPooling& pooling);

}  // namespace arcfpm
