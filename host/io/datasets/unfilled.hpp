#pragma once

// A file that is laid out first and filled later opens well, and reads as zeros where it is not yet written.

#include "io/datasets/dataset_contents.hpp"

namespace arcfpm {

struct Unfilled {
  int frame = 0;
  /// The camera may have given those zeros: it gives others, or blanks the same part of every frame.
  bool may_be_dark = false;
};

/// A frame with zeros that look unwritten, if there is one. Reads all frames, and throws InputError if one
/// cannot be read.
std::optional<Unfilled> find_unfilled(const FrameSource& frames, Run& run);

}  // namespace arcfpm
