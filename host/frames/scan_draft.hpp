#pragma once

// What a tree of folders or a hyperstack says of a scan's fields and channels.

#include "io/containers/image_frames.hpp"
#include "io/containers/scan_tree.hpp"

namespace arcfpm {

struct ScanDraft {
  /// The first stack, and its pages if it has not all of its files'.
  FoundStack first = FoundStack();
  std::vector<int> pages{};
  /// Lines for [frames], and whole tables.
  std::string frames_lines{};
  std::string tables{};
  bool has_channels = false;
  /// It has a pattern of its own.
  bool is_tree = false;
  std::filesystem::path stage_table{};
};

ScanDraft draft_scan(const std::filesystem::path& path, const std::filesystem::path& output);

}  // namespace arcfpm
