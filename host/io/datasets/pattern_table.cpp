#include <fmt/ranges.h>

#include <regex>

#include "arcfpm/patterns.hpp"
#include "io/containers/limits.hpp"
#include "io/datasets/text_rows.hpp"
#include "support/files.hpp"
#include "support/numbers.hpp"
#include "support/text.hpp"

namespace arcfpm {
namespace {

std::string_view without_comment(std::string_view line) {
  const std::size_t at = line.find('#');
  return at == std::string_view::npos || starts_with_formula_error(line.substr(at)) ? line
                                                                                    : line.substr(0, at);
}

/// A line's LEDs, which a spreadsheet may have put in cells, quoted, or given decimal commas.
std::vector<std::string> lamps_in(std::string_view line) {
  static const std::regex decimal(R"('?[0-9]+(,0+|\*[0-9]+,[0-9]+))");
  const std::size_t separator = line.find_first_of(";|\t");
  const std::vector<std::string> cells =
      split_cells(line, separator != std::string_view::npos ? line[separator] : ',', line.size());
  std::vector<std::string> lamps;
  for (std::string cell : cells) {
    // Quotes may also hold a whole line.
    if ((cells.size() > 1 || separator != std::string_view::npos) && cell.size() < 64 &&
        std::regex_match(cell, decimal))
      std::ranges::replace(cell, ',', '.');
    std::ranges::replace_if(
        cell, [](char c) { return c == ';' || c == '\t' || c == ' '; }, ',');
    std::ranges::move(split(cell, ','), std::back_inserter(lamps));
  }
  std::erase(lamps, "");
  return lamps;
}

}  // namespace

Patterns read_patterns(const fs::path& path, int led_count) {
  Patterns patterns;
  int number = 0;
  for (const std::string& line : split(read_text(path), '\n')) {
    // Excel's hint at the separator.
    if (++number == 1 && line.starts_with("sep=")) continue;
    const std::vector<std::string> cells = lamps_in(without_comment(line));
    if (cells.empty()) continue;
    require_count(path, "frames times LEDs", (length(patterns) + 1.0) * led_count, kMaxPatternEntries);
    std::vector<double>& shares = patterns.emplace_back(led_count, 0);
    for (const std::string& cell : cells) {
      const std::vector<std::string> parts = split(cell, '*');
      const double led = cell_number(parts.at(0)).value_or(-1);
      const double share = parts.size() == 1 ? 1 : parse_number(parts[1]).value_or(0);
      if (parts.size() > 2 || led < 0 || led >= led_count || led != std::floor(led) || !(share > 0)) {
        refuse(path,
               "line {}: '{:.30}' is no LED from 0 to {}; list a frame's LEDs like 3,17,40*0.5, and start "
               "other lines with #",
               number, cell, led_count - 1);
      }
      if (std::exchange(shares[round_to_int(led)], share) > 0)
        refuse(path, "line {}: LED {} stands twice; list each LED that is on once, by its number", number,
               led);
    }
  }
  if (patterns.empty()) refuse(path, "lists no frame; give a line of LEDs for each, like 3,17,40");
  return patterns;
}

void write_patterns(const fs::path& path, const Patterns& patterns, bool overwrite) {
  std::string text = "# A line for each frame: its LEDs, counted from 0 in the board's order.\n";
  for (const std::vector<double>& shares : patterns) {
    std::vector<std::string> cells;
    for (int led = 0; led < length(shares); ++led) {
      if (shares[led] > 0)
        cells.push_back(shares[led] == 1 ? std::to_string(led) : fmt::format("{}*{}", led, shares[led]));
    }
    text += fmt::format("{}\n", fmt::join(cells, ","));
  }
  write_file(path, text, overwrite);
}

}  // namespace arcfpm
