#include "io/datasets/place_table.hpp"

#include <regex>

#include "io/datasets/units.hpp"
#include "support/fail.hpp"
#include "support/files.hpp"
#include "support/numbers.hpp"
#include "support/text.hpp"

namespace arcfpm {
namespace {

std::optional<PlaceColumns> named_columns(const TextRow& row, const fs::path& path, int axes) {
  static const std::regex axis(
      R"((?:led|stage|pos|position)?[ _.-]*([xyz])(?:[ _.-]*pos(?:ition)?)?(?:[ _.(\[/-]+(?:in )?([^ )\]]*)[)\]]?)?)");
  PlaceColumns columns{.count = length(row.cells)};
  for (int i = 0; i < columns.count; ++i) {
    const std::string name = lowercase(row.cells[i].substr(0, 64));
    columns.names.push_back(name);
    std::smatch match;
    if (!std::regex_match(name, match, axis)) continue;
    const int which = match.str(1)[0] - 'x';
    if (which >= axes) continue;
    // A comment may be prose.
    if (row.comment && (columns.index.at(which) >= 0 || (match.length(2) > 0 && !parse_unit(match.str(2)))))
      return std::nullopt;
    if (columns.index.at(which) >= 0)
      refuse(path, "line {} has two columns for {}; keep one", row.line, match.str(1));
    columns.index.at(which) = i;
    columns.unit.at(which) = parse_unit(match.str(2));
    if (match.length(2) > 0 && !columns.unit.at(which)) {
      refuse(path, "line {}: the column '{}' has an unknown unit; use m, cm, mm or um", row.line,
             row.cells[i]);
    }
  }
  return columns.index[0] >= 0 && columns.index[1] >= 0 ? std::optional(columns) : std::nullopt;
}

/// Takes the units from a row like "mm, mm", unless the row is something else or the names state others.
bool take_units(const TextRow& row, PlaceColumns& columns) {
  auto units = columns.unit;
  for (int axis = 0; axis < 3 && columns.index.at(axis) >= 0; ++axis) {
    std::string cell = row.at(columns.index.at(axis));
    std::erase_if(cell, [](char c) { return std::string_view("()[]").find(c) != std::string_view::npos; });
    const auto unit = parse_unit(cell);
    if (!unit || units.at(axis).value_or(*unit) != *unit) return false;
    units.at(axis) = unit;
  }
  columns.unit = units;
  return true;
}

/// Two words above two columns name them, unless they are a title.
bool names_other_columns(const TextRow& row) {
  return row.cells.size() == 2 && row.number_count() == 0 &&
         std::ranges::none_of(row.cells, [](const std::string& cell) {
           const std::string word = lowercase(cell);
           return parse_unit(word) || word == "positions" || word == "coordinates" || word == "list" ||
                  word == "board";
         });
}

}  // namespace

int PlaceColumns::named(const char* expression) const {
  const std::regex wanted(expression);
  int column = length(names) - 1;
  while (column >= 0 && !std::regex_match(names[column], wanted)) --column;
  return column;
}

PlaceColumns take_header(std::vector<TextRow>& rows, const fs::path& path, int axes) {
  const auto is_data = [](const TextRow& row) { return !row.comment && row.number_count() >= 2; };
  const auto first = std::ranges::find_if(rows, is_data);
  std::optional<PlaceColumns> columns;
  auto header = rows.begin();
  constexpr int kMostTitleLines = 1000;
  while (header != rows.end() && header - rows.begin() < kMostTitleLines &&
         (header->comment || !(columns = named_columns(*header, path, axes))))
    ++header;
  // Failing that, the last comment that fits the numbers below it.
  for (auto row = first; !columns && first != rows.end() && row != rows.begin();) {
    header = --row;
    columns = named_columns(*row, path, axes);
    if (columns && row->cells.size() != first->cells.size()) {
      if (columns->index[0] > columns->index[1] || first->cells.size() != 2)
        refuse(path,
               "line {} names x and y, but not each of the {} columns; make it a header like: x_mm,y_mm",
               row->line, first->cells.size());
      columns.reset();
    }
  }
  if (columns) {
    rows.erase(rows.begin(), header + 1);
    if (!rows.empty() && take_units(rows[0], *columns)) rows.erase(rows.begin());
  } else {
    // Three bare columns could as well start with the LED's number.
    if (first == rows.end() || first->cells.size() != 2 ||
        (first != rows.begin() && names_other_columns(first[-1])))
      refuse(path, "has no columns named x and y; start the table with a line like: x_mm,y_mm{}",
             axes == 3 ? ",z_mm" : "");
    columns = PlaceColumns{.index = {0, 1, -1}, .count = 2};
    if (first != rows.begin()) take_units(first[-1], *columns);
    rows.erase(rows.begin(), first);
  }
  std::erase_if(rows, [](const TextRow& row) { return row.comment; });
  return *columns;
}

std::array<double, 3> parse_place(const TextRow& row, const PlaceColumns& columns, const fs::path& path,
                                  std::optional<double> unit_m, const char* unit_line) {
  if (length(row.cells) > columns.count) {
    refuse(path,
           "line {} has {} values for {} columns; with decimal commas, separate the columns by semicolons",
           row.line, row.cells.size(), columns.count);
  }
  std::array<double, 3> position{};
  for (int axis = 0; axis < 3 && columns.index.at(axis) >= 0; ++axis) {
    const std::string cell = row.at(columns.index.at(axis));
    const auto unit = columns.unit.at(axis) ? columns.unit.at(axis) : unit_m;
    const auto number = cell_number(cell);
    if (number && !unit)
      refuse(path, "does not say its unit; name the columns x_mm and y_mm, or set {}", unit_line);
    const auto metres = number ? *number * *unit : parse_length(cell);
    if (!metres)
      refuse(path, "line {}: {} is '{}', which is not a number; correct or remove the line", row.line,
             "xyz"[axis], cell);
    position.at(axis) = *metres;
  }
  return position;
}

}  // namespace arcfpm
