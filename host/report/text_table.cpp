#include "report/text_table.hpp"

#include <fmt/ranges.h>

namespace arcfpm {
namespace {

std::string cell(const Json& value) {
  if (value.is_number_float())
    return fmt::format(fmt::runtime(std::abs(value.get<double>()) >= 1e4 ? "{:.0f}" : "{:.4g}"),
                       value.get<double>());
  if (value.is_string()) {
    std::string text = value;
    // A name from a file must not steer the terminal.
    std::ranges::replace_if(
        text, [](unsigned char c) { return c < ' '; }, ' ');
    return text;
  }
  if (!value.is_array()) return dump_json(value);
  std::string joined;
  for (const Json& item : value) joined += (joined.empty() ? "" : ", ") + cell(item);
  return value.empty() ? "none" : joined;
}

std::string lines(const Json& object, std::size_t indent) {
  std::string text;
  for (const auto& [key, value] : object.items()) {
    std::string label = std::string(indent, ' ') + cell(key);
    std::ranges::replace(label, '_', ' ');
    if (value.is_object()) {
      text += value.empty() ? "" : label + "\n" + lines(value, indent + 2);
    } else if (key == "warnings" && !value.empty()) {
      for (const Json& warning : value) text += "warning: " + cell(warning) + "\n";
    } else {
      text += fmt::format("{:28} {}\n", label, cell(value));
    }
  }
  return text;
}

/// With the header first.
std::vector<std::vector<std::string>> cells_of(const Json& rows, std::string (*written)(const Json&)) {
  std::vector<std::vector<std::string>> cells(rows.empty() ? 0 : 1);
  for (const Json& row : rows) {
    cells.emplace_back();
    for (const auto& [key, value] : row.items()) {
      if (cells.size() == 2) cells[0].push_back(key);
      cells.back().push_back(value.is_null() ? "" : written(value));
    }
  }
  return cells;
}

std::string csv_cell(const Json& value) {
  std::string text = cell(value);
  if (!value.is_string() || text.empty()) return text;
  // Quotes alone do not keep a spreadsheet from computing it, or from making a number of it.
  if (text.find_first_of("=+-@") == text.find_first_not_of(' ') ||
      text.find_first_not_of("0123456789eE+-.,/: ") == std::string::npos)
    text.insert(0, "'");
  for (std::size_t at = 0; (at = text.find('"', at)) != std::string::npos; at += 2) text.insert(at, "\"");
  return '"' + text + '"';
}

}  // namespace

std::string text_table(const Json& object) { return lines(object, 0); }

std::string column_table(const Json& rows) {
  const auto cells = cells_of(rows, cell);
  std::map<std::size_t, std::size_t> widths;
  for (const std::vector<std::string>& line : cells) {
    for (std::size_t i = 0; i < line.size(); ++i) widths[i] = std::max(widths[i], line[i].size());
  }
  std::string text;
  for (const std::vector<std::string>& line : cells) {
    for (std::size_t i = 0; i < line.size(); ++i) text += fmt::format("{:{}}  ", line[i], widths[i]);
    text.replace(text.find_last_not_of(' ') + 1, std::string::npos, "\n");
  }
  return text;
}

std::string csv_table(const Json& rows) {
  std::string text;
  for (const std::vector<std::string>& line : cells_of(rows, csv_cell))
    text += fmt::format("{}\n", fmt::join(line, ","));
  return text;
}

}  // namespace arcfpm
