#include "io/datasets/led_list.hpp"

#include <cstring>

#include "io/containers/image_file.hpp"
#include "io/containers/limits.hpp"
#include "io/datasets/place_table.hpp"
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

LedList parse_table(std::vector<TextRow> rows, const fs::path& path, std::optional<double> unit_m) {
  PlaceColumns places = take_header(rows, path, 3);
  struct {
    int led_number, file, exposure;
  } columns{places.named(R"((led|index|frame|id|n|no|nr|number)([ _.]?(index|id|no|nr|number))?\.?)"),
            places.named(R"((image|img|frame)?[ _.]?(file|path)[ _.]?(name|path)?|(image|img)([ _.]?name)?)"),
            places.named(R"((t[ _.]?)?exp(os(ure)?s?)?([ _.]?time)?([ _.(\[/-].*)?)")};
  require_count(path, "LEDs", length(rows), kMaxLeds);
  const auto all_cells = [&](int column, const auto& test) {
    return std::ranges::all_of(rows, [&](const TextRow& row) { return test(row.at(column)); });
  };
  for (int* column : {&places.index[2], &columns.file, &columns.exposure}) {
    if (all_cells(*column, [](const std::string& cell) { return cell.empty(); })) *column = -1;
  }
  for (int column = 0; column < places.count && columns.file < 0; ++column) {
    if (all_cells(column, [](const std::string& cell) { return is_image_name(cell); })) columns.file = column;
  }
  // "image" may also count the frames.
  if (all_cells(columns.file, [](const std::string& cell) { return cell_number(cell).has_value(); }))
    columns.led_number = std::exchange(columns.file, -1);
  LedList list;
  std::vector<double> numbers;
  for (const TextRow& row : rows) {
    list.positions_m.push_back(parse_place(row, places, path, unit_m, R"(list_unit = "mm" in [leds])"));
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
