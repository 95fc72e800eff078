#pragma once

#include <optional>

#include "io/containers/frame_source.hpp"

#include "support/files.hpp"
#include "support/run.hpp"

namespace arcfpm {

/// The frames in a form that is cheap to read in parts: decoded once into memory if they fit in
/// `budget_bytes`. A job that reads all of a larger stack more than once names a folder. Frames that can only
/// be decoded whole then go to a scratch file, and unless the stack is far too large, the first of `by_use`
/// stay in memory.
FrameSource staged(const FrameSource& source, const std::vector<int>& by_use, double budget_bytes,
                   const std::optional<fs::path>& scratch_folder, Run& run);

}  // namespace arcfpm
