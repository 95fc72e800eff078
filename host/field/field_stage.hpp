#pragma once

#include "arcfpm/calibrate.hpp"
#include "field/field_trial.hpp"

namespace arcfpm {

/// Where an instrument's geometry comes from, and so what a field that disagrees with it may do.
enum class Geometry {
  learned_here,  ///< From these very frames, so it cannot have changed.
  misled,        ///< From these frames, before their order was mended. It is learned again.
  learned,       ///< From other frames. It is learned again.
  given,         ///< By the user or a comparator. It is kept, and doubted.
};

/// All that a field's blocks and tiles need.
struct CheckedField {
  Instrument instrument;
  Field field;
  StackQuality quality = StackQuality();
  /// If the probes' foci differ: the tiles around them, which show whether it is a tilt or a relief.
  std::vector<cv::Rect> uneven_tiles{};
  /// If the microscope has changed: the whole of what it is now.
  std::optional<PoseEstimate> relearned{};
  /// An instrument from other frames predicts these, which a board in the wrong orientation would not.
  bool confirmed = false;
  /// No tile needs a solve, so nothing was checked.
  bool is_empty = false;
};

/// From the trial of a known instrument: finds a field's focus and stray light, and checks the instrument
/// against it. Drift, relief and the instrument itself are learned only if the check calls for them. Nothing
/// depends on the threads or the shard.
CheckedField check_field(const Scene& scene, const PoseEstimate& known, FieldTrial trial, Geometry geometry,
                         const TileGrid& grid, const CalibrationOptions& options);

}  // namespace arcfpm
