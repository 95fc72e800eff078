#pragma once

// A table whose rows are places: of LEDs, or of a stage.

#include <array>

#include "io/datasets/text_rows.hpp"

namespace arcfpm {

struct PlaceColumns {
  /// For x, y and z; -1 if absent.
  std::array<int, 3> index{-1, -1, -1};
  std::array<std::optional<double>, 3> unit{};
  int count = 0;
  /// In lower case. Empty without a header.
  std::vector<std::string> names{};

  /// The last column whose name matches a regular expression, or -1.
  [[nodiscard]] int named(const char* expression) const;
};

/// Finds the header, and leaves only the places' rows. With two axes, z is a column like any other.
PlaceColumns take_header(std::vector<TextRow>& rows, const std::filesystem::path& path, int axes);

/// In metres. `unit_m` applies where the table names no unit, and `unit_line` would state it in a rig file.
std::array<double, 3> parse_place(const TextRow& row, const PlaceColumns& columns,
                                  const std::filesystem::path& path, std::optional<double> unit_m,
                                  const char* unit_line);

}  // namespace arcfpm
