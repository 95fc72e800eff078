#pragma once

#include <array>
#include <filesystem>
#include <optional>
#include <string>
#include <vector>

namespace arcfpm {

struct StageTable {
  std::vector<std::array<double, 2>> places_m{};
  /// By row, if the table names its positions.
  std::vector<std::string> names{};

  /// By name: its row, or -1. "007" is the row "7", and also the row "fov7" if no other has that number.
  [[nodiscard]] std::vector<int> rows_of(const std::vector<std::string>& wanted) const;
};

/// x and y as in an LED list. A position that stands twice was scanned again, and its later row counts.
StageTable parse_stage_table(const std::string& text, const std::filesystem::path& path,
                             std::optional<double> unit_m);

}  // namespace arcfpm
