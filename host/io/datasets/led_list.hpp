#pragma once

#include <filesystem>
#include <optional>
#include <string>

#include "optics/layouts.hpp"

namespace arcfpm {

struct LedList {
  BoardPositions positions_m{};
  /// Set if the list measures z from the sample, and so gives the board's height.
  std::optional<double> height_m{};
  /// By LED, if the list has such columns.
  std::vector<std::string> files{};
  std::vector<double> exposures{};
};

/// A table of x, y and optionally z, the same as JSON, or what the illuminate firmware prints. `unit_m`
/// applies where the table names no unit. `path` is for messages.
LedList parse_led_list(const std::string& text, const std::filesystem::path& path,
                       std::optional<double> unit_m);

}  // namespace arcfpm
