#pragma once

#include "io/datasets/dataset_contents.hpp"
#include "io/datasets/rig_table.hpp"

namespace arcfpm {

/// Applies a rig file's [leds] table.
void read_board(const RigTable& rig, DatasetContents& contents);

}  // namespace arcfpm
