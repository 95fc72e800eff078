#pragma once

#include "arcfpm/dataset.hpp"

namespace arcfpm {

/// Its name, or else its wavelength.
std::string label_of(const Channel& channel);

/// How every message names a stack: "field 3, channel 0 (red; scan/fov3/red)". The numbers count from 0, as
/// the options do. Empty if the data set has no other.
std::string stack_name(const DatasetInfo& info, int channel, int position, const std::string& files);

}  // namespace arcfpm
