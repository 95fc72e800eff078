#pragma once

#include "io/datasets/dataset_contents.hpp"
#include "io/datasets/rig_table.hpp"

namespace arcfpm {

/// Applies a rig file's [leds] and [patterns] tables.
void apply_board(const RigTable& rig, DatasetContents& contents, bool with_patterns);

}  // namespace arcfpm
