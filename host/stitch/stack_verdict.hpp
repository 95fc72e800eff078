#pragma once

#include <opencv2/core/mat.hpp>

#include "store/layout.hpp"
#include "store/tile_record.hpp"

namespace arcfpm {

/// A cell of a tile, as far as it is not left to a neighbour.
struct JudgedPlace {
  /// In camera pixels.
  cv::Rect area;
  Grade amplitude = Grade::good;
  Grade phase = Grade::good;
  bool shows_specimen = true;
  /// Its phase has no light behind it.
  bool is_dark = false;
  /// Some of its detail went with the dust.
  bool is_dusty = false;
};

/// One channel of one field.
struct StackVerdict {
  StackQuality quality;
  std::vector<JudgedPlace> places{};
  /// What holds for all of them, and then what holds for some.
  std::vector<Finding> findings{};
  /// Something has been set against the frames.
  bool is_tested = false;
};

/// From the tiles that a store has of it; nothing if they hold no judgement.
std::optional<StackVerdict> judge_stack(const TileStore& store, const Layout& layout, int position,
                                        int channel);

}  // namespace arcfpm
