#pragma once

#include <optional>

#include "io/containers/frame_source.hpp"

#include "support/files.hpp"
#include "support/run.hpp"

namespace arcfpm {

/// The frames in a form that is cheap to read in parts: decoded once into memory if they fit in
/// `budget_bytes`, or else into a scratch file if there is a folder for it and the source can only decode
/// them whole. Of a stack that is not far too large, the first frames of `by_use` stay in memory.
FrameSource staged(const FrameSource& source, const std::vector<int>& by_use, double budget_bytes,
                   const std::optional<fs::path>& scratch_folder, Run& run);

}  // namespace arcfpm
