#pragma once

#include <map>

#include "io/containers/file_list.hpp"
#include "io/containers/name_pattern.hpp"

namespace arcfpm {

/// What a pattern finds for one position and channel: a file, a folder, or some files of a folder.
struct FoundStack {
  std::filesystem::path path{};
  /// The whole pattern with this stack's words filled in, for messages.
  std::string where{};
  /// For some files of a folder: what is left of the pattern, and their names.
  std::string pattern{};
  FileList listed{};
  FieldTexts words{};
};

/// By the position's text, which is "x,y" for a pattern with {x} and {y}, and by the channel's index. Without
/// such fields they are "" and 0.
using FoundStacks = std::map<std::string, std::map<int, FoundStack>>;

/// Searches a tree in one pass, and skips hidden files. `channels` are plain labels.
FoundStacks find_stacks(const std::filesystem::path& root, const std::string& pattern,
                        const std::vector<std::string>& channels);

}  // namespace arcfpm
