#pragma once

#include "tiles/solver_pool.hpp"
#include "tiles/tile_factory.hpp"

namespace arcfpm {

/// What the probes say of the image that a stack will give.
struct StackQuality {
  /// As in Prediction. Absent if the frames that were held out show nothing but noise.
  std::optional<double> prediction_error{};
  double resolution_m = 0;
  /// The probes' own relative misfit, against which other tiles' can be judged.
  double probe_misfit = 0;
  /// What else speaks against the image.
  std::vector<std::string> doubts{};
};

struct Learned {
  SharedModel shared;
  StackQuality quality;
  /// Tiles are to start from blocks.
  bool with_blocks = false;
  /// The focus changes within tiles.
  bool with_relief = false;
};

/// Learns the pupil field and the LEDs' brightness from a few well-textured tiles, and tests the result on
/// them. It depends on neither the thread count nor the shard.
Learned learn_shared(const TileFactory& factory, const TileGrid& grid, const Backend& backend,
                     double budget_bytes, Run& run);

}  // namespace arcfpm
