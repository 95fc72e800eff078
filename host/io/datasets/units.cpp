#include "io/datasets/units.hpp"

#include <map>

#include "support/text.hpp"

namespace arcfpm {

std::optional<double> parse_unit(std::string_view text) {
  static const std::map<std::string, double> units{{"m", 1},         {"cm", 1e-2},      {"mm", 1e-3},
                                                   {"um", 1e-6},     {"\u00B5m", 1e-6}, {"\u03BCm", 1e-6},
                                                   {"micron", 1e-6}, {"microns", 1e-6}, {"nm", 1e-9}};
  const auto found = units.find(lowercase(trimmed(text)));
  return found != units.end() ? std::optional(found->second) : std::nullopt;
}

std::optional<double> parse_length(std::string_view text) {
  text = trimmed(text);
  const auto last_digit = text.find_last_of("0123456789.");
  if (last_digit == std::string_view::npos) return std::nullopt;
  std::string digits(text.substr(0, last_digit + 1));
  if (const auto comma = digits.find(','); comma != std::string::npos) {
    if (digits.size() - comma == 4 && parse_number(digits.substr(0, comma)) != 0) return std::nullopt;
    digits[comma] = '.';
  }
  const auto number = parse_number(digits);
  const auto unit = parse_unit(text.substr(last_digit + 1));
  return number && unit ? std::optional(*number * *unit) : std::nullopt;
}

}  // namespace arcfpm
