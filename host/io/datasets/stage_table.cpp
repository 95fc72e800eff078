#include "io/datasets/stage_table.hpp"

#include <map>

#include "io/containers/limits.hpp"
#include "io/containers/name_pattern.hpp"
#include "io/datasets/place_table.hpp"
#include "support/files.hpp"
#include "support/numbers.hpp"
#include "support/text.hpp"

namespace arcfpm {
namespace {

/// A spreadsheet may have made 7.0 of 7.
std::string position_key(const std::string& name) {
  const auto number =
      name.find_first_not_of("0123456789.") == std::string::npos ? parse_number(name) : std::nullopt;
  return number && *number == std::floor(*number) ? fmt::format("{:.0f}", *number) : plain_label(name);
}

std::string last_number(const std::string& name) {
  return plain_label(name.substr(name.find_last_not_of("0123456789") + 1));
}

}  // namespace

std::vector<int> StageTable::rows_of(const std::vector<std::string>& wanted) const {
  std::map<std::string, int> by_name;
  std::multimap<std::string, int> by_number;
  for (int row = 0; row < length(names); ++row) {
    by_name.emplace(position_key(names[row]), row);
    if (const std::string number = last_number(names[row]); !number.empty()) by_number.emplace(number, row);
  }
  std::vector<int> rows;
  for (const std::string& name : wanted) {
    const std::string key = position_key(name);
    if (by_name.contains(key)) {
      rows.push_back(by_name[key]);
    } else if (by_number.count(key) == 1) {
      rows.push_back(by_number.find(key)->second);
    } else {
      rows.push_back(by_name.contains(last_number(name)) ? by_name[last_number(name)] : -1);
    }
  }
  return rows;
}

StageTable parse_stage_table(const std::string& text, const fs::path& path, std::optional<double> unit_m) {
  const bool is_json = trimmed(text).find_first_of("[{") == 0;
  std::vector<TextRow> rows = is_json ? rows_of_json(parse_json(text, path), path) : rows_of_text(text, path);
  const PlaceColumns columns = take_header(rows, path, 2);
  const int position = columns.named("position");
  // Squid names a field by both.
  const int region = columns.named("region");
  const int fov = columns.named("fov");
  const bool is_named = position >= 0 || (region >= 0 && fov >= 0);
  const int count = columns.named(
      R"((fov|field|tile|pos|position|index|id|n|no|nr|number)([ _.]?(index|id|no|nr|number))?)");
  StageTable table;
  std::map<std::string, int> seen;
  std::vector<double> counts;
  for (const TextRow& row : rows) {
    const auto [x, y, z] = parse_place(row, columns, path, unit_m, R"(stage_unit = "mm" in [frames])");
    const std::string name = position >= 0 ? row.at(position) : row.at(region) + "_" + row.at(fov);
    if (name.empty()) refuse(path, "line {} has no position; name it, or remove that column", row.line);
    if (is_named && !seen.emplace(position_key(name), length(table.names)).second) {
      table.places_m[seen[position_key(name)]] = {x, y};
      continue;
    }
    table.places_m.push_back({x, y});
    if (is_named) table.names.push_back(name);
    counts.push_back(cell_number(row.at(count)).value_or(0));
  }
  require_count(path, "stage positions", length(table.places_m), kMaxPositions);
  if (!is_named && !std::ranges::is_sorted(counts))
    refuse(path,
           "its rows are not in the order of the column '{}'; if that names the fields, call it 'position'",
           columns.names.at(count));
  return table;
}

}  // namespace arcfpm
