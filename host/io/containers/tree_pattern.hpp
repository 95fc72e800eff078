#pragma once

// A pattern for a scanner's files, from their names alone.

#include <string>
#include <vector>

namespace arcfpm {

struct TreePattern {
  /// Empty if the names show neither positions nor channels.
  std::string pattern{};
  /// What {channel} stands for.
  std::vector<std::string> channels{};
};

/// `names` are relative to the scan's folder. `has_stage_table` says that some number must count the fields.
TreePattern guess_tree_pattern(const std::vector<std::string>& names, bool has_stage_table);

/// In nanometres, what a name like "red" or "630nm" suggests; 0 if nothing.
double likely_wavelength_nm(const std::string& channel);

}  // namespace arcfpm
