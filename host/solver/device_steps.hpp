#pragma once

// How a device goes through a pass. In step n every tile that is still at work takes its own n-th frame, and
// the fields of all their modes are transformed as one batch. So a tile that skips frames, or is done, costs
// nothing. C++17, since device code includes it.

#include "solver/contract.hpp"

namespace arcfpm {

/// One field of a step.
struct StepField {
  /// -1 pads the batch.
  int tile = -1;
  int frame = 0;
  int mode = 0;
  /// The frame's, which follow each other.
  int modes = 0;
  /// In place i of a step: where the fields of its i-th tile begin, or -1.
  int first_of_tile = -1;
};

struct DeviceStep {
  /// With the padding.
  int fields = 0;
  /// The most that a tile has.
  int modes = 0;
};

struct DeviceSteps {
  std::vector<DeviceStep> steps;
  /// Those of all steps, one after the other.
  std::vector<StepField> fields;
};

/// Each size of batch needs its plans and graphs, so there are only 16 from one power of two to the next.
inline int padded_fields(int fields) {
  int unit = 1;
  while (32 * unit <= fields) unit *= 2;
  return (fields + unit - 1) / unit * unit;
}

/// A gather, two transforms each way, the constraint, a scatter for each mode, and the move to the next step.
inline int launches_of(const DeviceStep& step, bool differentiate) {
  return 7 + step.modes + (differentiate ? 2 : 0);
}

inline DeviceSteps device_steps(const TileSizes& size, const std::vector<TilePass*>& tiles) {
  std::vector<std::vector<int>> visits;
  visits.reserve(tiles.size());
  for (const TilePass* tile : tiles) visits.push_back(visits_of(*tile));
  DeviceSteps all;
  for (std::size_t n = 0;; ++n) {
    const std::size_t begin = all.fields.size();
    DeviceStep step;
    std::size_t place = begin;
    for (std::size_t i = 0; i < tiles.size(); ++i) {
      if (n >= visits[i].size()) continue;
      const int modes = mode_count(size, *tiles[i], visits[i][n]);
      for (int mode = 0; mode < modes; ++mode)
        all.fields.push_back({static_cast<int>(i), visits[i][n], mode, modes});
      all.fields[place++].first_of_tile = step.fields;
      step = {step.fields + modes, std::max(step.modes, modes)};
    }
    if (step.fields == 0) return all;
    step.fields = padded_fields(step.fields);
    all.fields.resize(begin + step.fields);
    all.steps.push_back(step);
  }
}

}  // namespace arcfpm
