#include "io/datasets/led_list.hpp"

#include <cstring>
#include <regex>

#include "io/containers/image_file.hpp"
#include "io/containers/limits.hpp"
#include "io/datasets/text_rows.hpp"
#include "io/datasets/units.hpp"
#include "support/files.hpp"
#include "support/numbers.hpp"
#include "support/text.hpp"

namespace arcfpm {
namespace {

constexpr const char* kIlluminateKey = "led_position_list_cartesian";

LedList parse_illuminate(const Json& leds, const fs::path& path) {
  std::map<double, std::array<double, 3>> by_number;
  for (const auto& [name, value] : leds.items()) {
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

struct Columns {
  /// For x, y and z; -1 if absent.
  std::array<int, 3> index{-1, -1, -1};
  std::array<std::optional<double>, 3> unit{};
  int led_number = -1;
  int file = -1;
  int exposure = -1;
  int count = 0;
};

std::optional<Columns> named_columns(const TextRow& row, const fs::path& path) {
  static const std::regex axis(
      R"((?:led|pos|position)?[ _.-]*([xyz])(?:[ _.-]*pos(?:ition)?)?(?:[ _.(\[/-]+(?:in )?([^ )\]]*)[)\]]?)?)");
  static const std::regex numbering(
      R"((led|index|frame|id|n|no|nr|number)([ _.]?(index|id|no|nr|number))?\.?)");
  static const std::regex file(
      R"((image|img|frame)?[ _.]?(file|path)[ _.]?(name|path)?|(image|img)([ _.]?name)?)");
  static const std::regex exposure(R"((t[ _.]?)?exp(os(ure)?s?)?([ _.]?time)?([ _.(\[/-].*)?)");
  Columns columns{.count = length(row.cells)};
  for (int i = 0; i < columns.count; ++i) {
    const std::string name = lowercase(row.cells[i].substr(0, 64));
    if (std::regex_match(name, numbering)) columns.led_number = i;
    if (std::regex_match(name, file)) columns.file = i;
    if (std::regex_match(name, exposure)) columns.exposure = i;
    std::smatch match;
    if (!std::regex_match(name, match, axis)) continue;
    const int which = match.str(1)[0] - 'x';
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
bool take_units(const TextRow& row, Columns& columns) {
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

std::array<double, 3> parse_row(const TextRow& row, const Columns& columns, const fs::path& path,
                                std::optional<double> unit_m) {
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

/// A number in any unit, or a time like "20 ms".
double parse_exposure(const TextRow& row, int column, const fs::path& path) {
  const std::string cell = lowercase(row.at(column));
  for (const auto& [unit, factor] :
       {std::pair{"", 1.0}, {"ms", 1.0}, {"us", 1e-3}, {"\u00B5s", 1e-3}, {"s", 1e3}}) {
    if (!cell.ends_with(unit)) continue;
    if (const auto number = cell_number(cell.substr(0, cell.size() - std::strlen(unit))))
      return *number * factor;
  }
  refuse(path, "line {}: the exposure is '{}', which is not a number; correct it", row.line, row.at(column));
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

/// Finds the header, and leaves only the LEDs' rows.
Columns take_header(std::vector<TextRow>& rows, const fs::path& path) {
  const auto is_data = [](const TextRow& row) { return !row.comment && row.number_count() >= 2; };
  const auto first = std::ranges::find_if(rows, is_data);
  std::optional<Columns> columns;
  auto header = rows.begin();
  constexpr int kMostTitleLines = 1000;
  while (header != rows.end() && header - rows.begin() < kMostTitleLines &&
         (header->comment || !(columns = named_columns(*header, path))))
    ++header;
  // Failing that, the last comment that fits the numbers below it.
  for (auto row = first; !columns && first != rows.end() && row != rows.begin();) {
    header = --row;
    columns = named_columns(*row, path);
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
      refuse(path, "has no columns named x and y; start the table with a line like: x_mm,y_mm,z_mm");
    columns = Columns{.index = {0, 1, -1}, .count = 2};
    if (first != rows.begin()) take_units(first[-1], *columns);
    rows.erase(rows.begin(), first);
  }
  std::erase_if(rows, [](const TextRow& row) { return row.comment; });
  return *columns;
}

LedList parse_table(std::vector<TextRow> rows, const fs::path& path, std::optional<double> unit_m) {
  Columns columns = take_header(rows, path);
  require_count(path, "LEDs", length(rows), kMaxLeds);
  const auto all_cells = [&](int column, const auto& test) {
    return std::ranges::all_of(rows, [&](const TextRow& row) { return test(row.at(column)); });
  };
  for (int* column : {&columns.index[2], &columns.file, &columns.exposure}) {
    if (all_cells(*column, [](const std::string& cell) { return cell.empty(); })) *column = -1;
  }
  for (int column = 0; column < columns.count && columns.file < 0; ++column) {
    if (all_cells(column, [](const std::string& cell) { return is_image_name(cell); })) columns.file = column;
  }
  // "image" may also count the frames.
  if (all_cells(columns.file, [](const std::string& cell) { return cell_number(cell).has_value(); }))
    columns.led_number = std::exchange(columns.file, -1);
  LedList list;
  std::vector<double> numbers;
  for (const TextRow& row : rows) {
    list.positions_m.push_back(parse_row(row, columns, path, unit_m));
    numbers.push_back(cell_number(row.at(columns.led_number)).value_or(0));
    if (columns.file >= 0) list.files.push_back(row.at(columns.file));
    if (columns.exposure >= 0) list.exposures.push_back(parse_exposure(row, columns.exposure, path));
  }
  if (list.files.empty() && !std::ranges::is_sorted(numbers)) {
    refuse(path,
           "its rows are not in the order of their numbers, so the frames' order is unclear; sort them as "
           "the frames were taken and remove or renumber that column");
  }
  return list;
}

}  // namespace

LedList parse_led_list(const std::string& text, const fs::path& path, std::optional<double> unit_m) {
  const std::string_view start = trimmed(text);
  const bool is_json = start.starts_with('{') ||
                       (start.starts_with('[') && trimmed(start.substr(1)).find_first_of("[{]") == 0);
  if (!is_json) return parse_table(rows_of_text(text, path), path, unit_m);
  const Json document = parse_json(text, path);
  if (document.contains(kIlluminateKey)) return parse_illuminate(document[kIlluminateKey], path);
  // The list may stand beside its unit.
  for (const char* key : {"unit", "units"}) {
    if (!document.contains(key)) continue;
    unit_m = parse_unit(document[key].is_string() ? document[key].get<std::string>() : "");
    if (!unit_m) refuse(path, "its '{}' is unknown; use m, cm, mm or um", key);
  }
  return parse_table(rows_of_json(document, path), path, unit_m);
}

}  // namespace arcfpm
