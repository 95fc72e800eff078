#pragma once

// How a device goes through a pass. In each step some tiles take their next frames, and the fields of all
// their modes are transformed as one batch. Frames whose windows do not meet give the same spectrum in any
// order, so a tile of a small batch takes several at once. C++17, since device code includes it.

#include <numeric>

#include "solver/contract.hpp"
#include "solver/cuda_entry.hpp"

namespace arcfpm {

/// One field of a step.
struct StepField {
  /// -1 pads the batch.
  int tile = -1;
  int frame = 0;
  int mode = 0;
  /// The frame's, which follow each other.
  int modes = 0;
  /// In place i of a step: where the fields of its i-th frame begin, or -1.
  int first_of_frame = -1;
};

struct DeviceStep {
  /// With the padding.
  int fields = 0;
  /// The most that a frame has.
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

/// Few more windows than this lie apart in a tile's spectrum.
inline constexpr int kMostFramesAtOnce = 8;

/// How many frames a step of a batch has room for.
inline int step_capacity(const TileSizes& size, int tiles) {
  const int saturating = kMaxDeviceBatch * 128 * 128 / (size.grid * size.grid * size.modes);
  return std::clamp(saturating, tiles, kMostFramesAtOnce * tiles);
}

/// Whether one frame's update could change what the other sees.
inline bool frames_meet(const TileSizes& size, const TilePass& tile, int first, int second) {
  if (tile.frames[first].step == 0 && tile.frames[second].step == 0) return false;
  const float apart = 2 * size.pupil_radius + size.edge_width + 1;
  for (int i = 0, count = mode_count(size, tile, first); i < count; ++i) {
    for (int k = 0, others = mode_count(size, tile, second); k < others; ++k) {
      const Mode& a = tile.modes[first * size.modes + i];
      const Mode& b = tile.modes[second * size.modes + k];
      if (std::norm(Complex(a.shift_x - b.shift_x, a.shift_y - b.shift_y)) < apart * apart) return true;
    }
  }
  return false;
}

/// A tile's visits in rounds of at most `at_once`. Each comes in a later round than all before it that it
/// meets.
inline std::vector<std::vector<int>> rounds_of(const TileSizes& size, const TilePass& tile, int at_once) {
  std::vector<std::vector<int>> rounds;
  for (const int frame : visits_of(tile)) {
    const auto is_met = [&](int other) { return frames_meet(size, tile, frame, other); };
    std::size_t earliest = rounds.size();
    for (std::size_t round = rounds.size(); at_once > 1 && round-- > 0;) {
      if (std::any_of(rounds[round].begin(), rounds[round].end(), is_met)) break;
      if (static_cast<int>(rounds[round].size()) < at_once) earliest = round;
    }
    if (earliest == rounds.size()) rounds.emplace_back();
    rounds[earliest].push_back(frame);
  }
  return rounds;
}

/// As few steps as the tile with most rounds needs, which the other tiles fill evenly. `room` is the batch's
/// step_capacity().
inline DeviceSteps device_steps(const TileSizes& size, const std::vector<TilePass*>& tiles,
                                PupilUpdate update, int room) {
  const auto active = std::count_if(tiles.begin(), tiles.end(), [](auto* tile) { return tile->active; });
  const int at_once = std::min(kMostFramesAtOnce, room / std::max(1, static_cast<int>(active)));
  std::vector<std::vector<std::vector<int>>> rounds;
  std::size_t fields_left = 0;
  for (const TilePass* tile : tiles) {
    const bool all_meet_in_the_pupil =
        update == PupilUpdate::sequential || (update == PupilUpdate::pooled && tile->pools);
    auto& own = rounds.emplace_back(rounds_of(size, *tile, all_meet_in_the_pupil ? 1 : at_once));
    std::reverse(own.begin(), own.end());
    for (const int frame : visits_of(*tile)) fields_left += mode_count(size, *tile, frame);
  }
  std::vector<int> by_urgency(tiles.size());
  std::iota(by_urgency.begin(), by_urgency.end(), 0);
  DeviceSteps all;
  while (fields_left > 0) {
    std::stable_sort(by_urgency.begin(), by_urgency.end(),
                     [&](int a, int b) { return rounds[a].size() > rounds[b].size(); });
    const std::size_t steps_left = rounds[by_urgency[0]].size();
    const std::size_t begin = all.fields.size();
    DeviceStep step;
    std::size_t place = begin;
    for (const int i : by_urgency) {
      // What would be padding is filled too.
      const bool is_full =
          step.fields * steps_left >= fields_left && step.fields == padded_fields(step.fields);
      if (rounds[i].empty() || (rounds[i].size() < steps_left && is_full)) break;
      for (const int frame : rounds[i].back()) {
        const int modes = mode_count(size, *tiles[i], frame);
        for (int mode = 0; mode < modes; ++mode) all.fields.push_back({i, frame, mode, modes});
        all.fields[place++].first_of_frame = step.fields;
        step = {step.fields + modes, std::max(step.modes, modes)};
      }
      rounds[i].pop_back();
    }
    fields_left -= step.fields;
    step.fields = padded_fields(step.fields);
    all.fields.resize(begin + step.fields);
    all.steps.push_back(step);
  }
  return all;
}

}  // namespace arcfpm
