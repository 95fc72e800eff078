#pragma once

// Frames that several LEDs light at once; see docs/patterns.md.

#include <filesystem>

#include "arcfpm/dataset.hpp"

namespace arcfpm {

/// The NA and the board of a data set, or of a rig file whose frames need not exist yet.
DatasetInfo read_board(const std::filesystem::path& path);

/// Four half discs of brightfield, then darkfield LEDs in groups whose windows overlap as little as they can:
/// about `count` frames in all.
Patterns propose_patterns(const DatasetInfo& board, int count);

/// A table with a line for each frame, which lists its LEDs from 0. "7*0.5" lights LED 7 by half.
Patterns read_patterns(const std::filesystem::path& path, int led_count);
void write_patterns(const std::filesystem::path& path, const Patterns& patterns, bool overwrite = false);
/// Proposes patterns for a board's file and writes their table, but never over a file that the board's names.
Patterns write_proposed_patterns(const std::filesystem::path& board, int count,
                                 const std::filesystem::path& output, bool overwrite = false);

}  // namespace arcfpm
