#include <fmt/format.h>

#include "arcfpm/patterns.hpp"
#include "io/containers/limits.hpp"
#include "support/files.hpp"
#include "support/numbers.hpp"
#include "support/text.hpp"

namespace arcfpm {

Patterns read_patterns(const fs::path& path, int led_count) {
  Patterns patterns;
  int number = 0;
  for (std::string line : split(read_text(path), '\n')) {
    ++number;
    line.erase(std::min(line.find('#'), line.size()));
    std::ranges::replace_if(
        line, [](char c) { return c == ';' || c == '\t' || c == ' '; }, ',');
    std::vector<std::string> cells = split(line, ',');
    std::erase(cells, "");
    if (cells.empty()) continue;
    require_count(path, "frames times LEDs", (length(patterns) + 1.0) * led_count, kMaxPatternEntries);
    std::vector<double>& shares = patterns.emplace_back(led_count, 0);
    for (const std::string& cell : cells) {
      const std::vector<std::string> parts = split(cell, '*');
      const double led = parse_number(parts.at(0)).value_or(-1);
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
