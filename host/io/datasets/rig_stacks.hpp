#pragma once

#include "io/containers/frame_names.hpp"
#include "io/datasets/dataset_contents.hpp"
#include "io/datasets/rig_table.hpp"

namespace arcfpm {

/// What the frames' files turn out to be.
struct StoredFrames {
  bool amplitude = false;
  bool mosaic = false;
  double gamma = 1;
  /// What all stacks' files give as the camera's offset, or 0.
  double black_level = 0;
  /// The first stack's.
  NameOrder order = NameOrder();
};

/// The [[stack]] tables, or one that is empty.
std::vector<RigTable> stack_tables(const RigTable& rig);

/// Opens the frames of a rig file's [frames] and [[stack]] tables into `contents`. `names` are their files,
/// if the LED list gives those.
StoredFrames read_stacks(const RigTable& rig, const RigTable& optics, const RigTable& frames,
                         const std::vector<std::string>& names, DatasetContents& contents);

}  // namespace arcfpm
