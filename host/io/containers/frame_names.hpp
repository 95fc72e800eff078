#pragma once

// The order of frames from their files' names.

#include <array>
#include <string>
#include <vector>

namespace arcfpm {

/// Starts a note that stated exposures make needless.
inline constexpr const char* kExposuresInNames = "the names seem to give exposures, which are not followed";

/// What to do about names whose words alone tell them apart.
inline constexpr const char* kNumberThem =
    "number them in the order of their LEDs, or of 'sides' in [patterns]";

struct NameOrder {
  std::vector<std::string> names{};
  /// By frame, where a pattern gives them: the exposure, and the ranks of the column and the row.
  std::vector<double> exposures{};
  std::vector<std::array<int, 2>> cells{};
  /// Gaps, and what is unclear.
  std::vector<std::string> notes{};
  /// A pattern that would state what was guessed; empty if none is needed or known.
  std::string likely_pattern{};
};

/// "img (12).TIF" and "img (-0.5).tif" are both "img (#).tif".
std::string family_of(const std::string& name);

/// By the one number that runs, or the two that form a grid; else in natural order, with a note.
NameOrder order_by_numbers(std::vector<std::string> names);

/// The names that match, by {led} or else by {row} and {col}. `*` and `?` match anything. Throws InputError
/// if two names take the same place.
NameOrder order_by_pattern(const std::vector<std::string>& names, const std::string& pattern);

}  // namespace arcfpm
