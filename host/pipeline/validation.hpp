#pragma once

#include "arcfpm/reconstruct.hpp"

namespace arcfpm {

/// Refuses options that make no sense for this data set, before any work is done.
void validate(const ReconstructionOptions& options, const DatasetContents& dataset);

}  // namespace arcfpm
