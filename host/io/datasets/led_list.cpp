#include "io/datasets/led_list.hpp"

#include <regex>

#include "io/containers/json_file.hpp"
#include "io/containers/limits.hpp"
#include "io/datasets/units.hpp"
#include "support/files.hpp"
#include "support/numbers.hpp"
#include "support/text.hpp"

namespace arcfpm {
namespace {

using Cells = std::vector<std::string>;

LedList parse_illuminate(const std::string& text, const fs::path& path) {
  const Json document = parse_json(text, path);
  const char* key = "led_position_list_cartesian";
  if (!document.is_object() || !document.contains(key) || !document[key].is_object())
    refuse(path, "has no object '{}'; save what the firmware prints", key);
  std::map<double, std::array<double, 3>> by_number;
  for (const auto& [name, value] : document[key].items()) {
    const auto number = parse_number(name);
    const bool triple = value.is_array() && value.size() == 3 && std::ranges::all_of(value, &Json::is_number);
    if (!number || !triple || by_number.contains(*number))
      refuse(path, "the entry '{}' must be a new LED number with [x, y, z] in mm", name);
    by_number[*number] = value.get<std::array<double, 3>>();
  }
  require_count(path, "LEDs", length(by_number), kMaxLeds);
  const auto central = std::ranges::min_element(
      by_number, {}, [](const auto& led) { return std::hypot(led.second[0], led.second[1]); });
  LedList list{{}, central->second[2] * 1e-3};
  for (const auto& [number, at] : by_number)
    list.positions_m.push_back({at[0] * 1e-3, at[1] * 1e-3, *list.height_m - at[2] * 1e-3});
  return list;
}

/// A space as the separator stands for any run of white space.
Cells split_cells(std::string_view line, char separator) {
  Cells cells(1);
  bool quoted = false;
  for (const char c : line) {
    if (c == '"') {
      quoted = !quoted;
    } else if (c != separator || quoted) {
      cells.back() += c;
    } else if (separator != ' ' || !cells.back().empty()) {
      cells.emplace_back();
    }
  }
  for (std::string& cell : cells) cell = trimmed(cell);
  while (!cells.empty() && cells.back().empty()) cells.pop_back();
  return cells;
}

struct Row {
  int line = 0;
  Cells cells;
};

std::vector<Row> split_rows(const std::string& text, char separator) {
  std::vector<Row> rows;
  int number = 0;
  for (const std::string& line : split(text, '\n')) {
    ++number;
    Cells cells = split_cells(line, separator);
    if (!cells.empty() && !trimmed(line).starts_with('#')) rows.push_back({number, std::move(cells)});
  }
  return rows;
}

std::optional<double> cell_number(std::string cell) {
  if (cell.starts_with('\'')) cell.erase(0, 1);  // a spreadsheet's mark for text
  if (std::ranges::count(cell, ',') == 1) std::ranges::replace(cell, ',', '.');
  return parse_number(cell);
}

int number_count(const Row& row) {
  return static_cast<int>(std::ranges::count_if(
      row.cells, [](const std::string& cell) { return cell_number(cell) || parse_length(cell); }));
}

/// The separator that gives most rows two or more numbers. A comma comes last, as it may be a decimal one.
std::vector<Row> split_table(const std::string& text) {
  std::vector<Row> best;
  std::ptrdiff_t most = -1;
  for (const char separator : {'\t', ';', '|', ' ', ','}) {
    auto rows = split_rows(text, separator);
    const auto count = std::ranges::count_if(rows, [&](const Row& row) {
      const bool comma_then_space = separator == ' ' && row.cells[0].ends_with(',');
      return number_count(row) >= 2 && !comma_then_space;
    });
    if (count > most || most == 0) best = std::move(rows);
    most = std::max(most, count);
  }
  return best;
}

struct Columns {
  /// For x, y and z; -1 if absent.
  std::array<int, 3> index{-1, -1, -1};
  std::array<std::optional<double>, 3> unit{};
  int led_number = -1;
  int count = 0;
};

std::optional<Columns> named_columns(const Row& row, const fs::path& path) {
  static const std::regex axis(
      R"((?:led|pos|position)?[ _.-]*([xyz])(?:[ _.-]*pos(?:ition)?)?(?:[ _.(\[/-]+(?:in )?([^ )\]]*)[)\]]?)?)");
  static const std::regex numbering(
      R"((led|index|frame|id|n|no|nr|number)([ _.]?(index|id|no|nr|number))?\.?)");
  Columns columns{.count = length(row.cells)};
  for (int i = 0; i < columns.count; ++i) {
    const std::string name = lowercase(row.cells[i].substr(0, 64));
    if (std::regex_match(name, numbering)) columns.led_number = i;
    std::smatch match;
    if (!std::regex_match(name, match, axis)) continue;
    const int which = match.str(1)[0] - 'x';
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

std::string cell_at(const Row& row, int column) {
  return column >= 0 && column < length(row.cells) ? row.cells[column] : "";
}

/// Takes the units from a row like "mm, mm", unless the row is something else or the names state others.
bool take_units(const Row& row, Columns& columns) {
  auto units = columns.unit;
  for (int axis = 0; axis < 3 && columns.index.at(axis) >= 0; ++axis) {
    std::string cell = cell_at(row, columns.index.at(axis));
    std::erase_if(cell, [](char c) { return std::string_view("()[]").find(c) != std::string_view::npos; });
    const auto unit = parse_unit(cell);
    if (!unit || units.at(axis).value_or(*unit) != *unit) return false;
    units.at(axis) = unit;
  }
  columns.unit = units;
  return true;
}

std::array<double, 3> parse_row(const Row& row, const Columns& columns, const fs::path& path,
                                std::optional<double> unit_m) {
  if (length(row.cells) > columns.count) {
    refuse(path,
           "line {} has {} values for {} columns; with decimal commas, separate the columns by semicolons",
           row.line, row.cells.size(), columns.count);
  }
  std::array<double, 3> position{};
  for (int axis = 0; axis < 3 && columns.index.at(axis) >= 0; ++axis) {
    const std::string cell = cell_at(row, columns.index.at(axis));
    const auto unit = columns.unit.at(axis) ? columns.unit.at(axis) : unit_m;
    const auto number = cell_number(cell);
    if (number && !unit)
      refuse(path,
             "does not say its unit; name the columns x_mm and y_mm, or set list_unit = \"mm\" in [leds]");
    const auto metres = number ? *number * *unit : parse_length(cell);
    if (!metres)
      refuse(path, "line {}: {} is '{}', which is not a number; correct or remove the line", row.line,
             "xyz"[axis], cell);
    position.at(axis) = *metres;
  }
  return position;
}

}  // namespace

LedList parse_led_list(const std::string& text, const fs::path& path, std::optional<double> unit_m) {
  if (trimmed(text).starts_with('{')) return parse_illuminate(text, path);
  const std::vector<Row> rows = split_table(text);
  std::optional<Columns> columns;
  auto row = rows.begin();
  while (row != rows.end() && !(columns = named_columns(*row, path))) ++row;
  if (columns) {
    ++row;
    if (row != rows.end() && take_units(*row, *columns)) ++row;
    if (std::all_of(row, rows.end(), [&](const Row& led) { return cell_at(led, columns->index[2]).empty(); }))
      columns->index[2] = -1;
  } else {
    row = std::ranges::find_if(rows, [](const Row& candidate) { return number_count(candidate) >= 2; });
    // Three bare columns could as well start with the LED's number.
    if (row == rows.end() || row->cells.size() != 2)
      refuse(path, "has no columns named x and y; start the table with a line like: x_mm,y_mm,z_mm");
    columns = Columns{.index = {0, 1, -1}, .count = 2};
  }
  std::vector<double> numbers;
  BoardPositions positions;
  for (; row != rows.end(); ++row) {
    positions.push_back(parse_row(*row, *columns, path, unit_m));
    numbers.push_back(cell_number(cell_at(*row, columns->led_number)).value_or(0));
  }
  require_count(path, "LEDs", length(positions), kMaxLeds);
  if (!std::ranges::is_sorted(numbers)) {
    refuse(path,
           "its rows are not in the order of their numbers, so the frames' order is unclear; sort them as "
           "the frames were taken and remove or renumber that column");
  }
  return {positions};
}

}  // namespace arcfpm
