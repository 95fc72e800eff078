#pragma once

#include "stitch/stage.hpp"
#include "support/run.hpp"

namespace arcfpm {

struct Placement {
  /// Where each field's first pixel lies. The least along each axis is 0.
  std::vector<Vec2> origins{};
  /// The fields that overlap there, and do not contradict each other.
  std::vector<std::pair<int, int>> neighbours{};
  /// Those that do.
  std::vector<std::pair<int, int>> mismatched{};
  /// Fields with a specimen that may lie more than two camera pixels from their place among the others.
  std::vector<int> uncertain{};
  /// Stage::description().
  std::string axes{};
};

/// Weighs what the overlaps show against the stage's `readings`, in the fields' pixels, of which a camera
/// pixel has `upsampling`. A field without `render` is left out, and stays where the stage puts it.
Placement place_fields(std::span<const FieldView> fields, std::span<const Vec2> readings, int reach,
                       int upsampling, Run& run);

}  // namespace arcfpm
