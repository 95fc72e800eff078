#include "io/datasets/text_rows.hpp"

#include "io/containers/limits.hpp"
#include "io/datasets/units.hpp"
#include "support/files.hpp"
#include "support/numbers.hpp"
#include "support/text.hpp"

namespace arcfpm {
namespace {

using Cells = std::vector<std::string>;
/// Titles, comments and headers beside the LEDs' own.
constexpr double kMostOtherLines = 1000;

/// A comment need not be separated as the numbers are, and may begin like "columns:".
Cells comment_cells(std::string_view line) {
  line.remove_prefix(std::min(line.size(), line.find_first_not_of("#%")));
  if (const auto colon = line.rfind(':'); colon != std::string_view::npos) line.remove_prefix(colon + 1);
  const auto separator = line.find_first_of(";|,");
  return split_cells(trimmed(line), separator != std::string_view::npos         ? line[separator]
                                    : line.find('\t') != std::string_view::npos ? '\t'
                                                                                : ' ');
}

std::string json_cell(const Json& value) {
  return value.is_string() ? value.get<std::string>() : value.is_null() ? "" : dump_json(value);
}

std::vector<TextRow> rows_of_list(const Json& list, const fs::path& path) {
  require_count(path, "LEDs", length(list), kMaxLeds);
  require_count(path, "columns", length(list[0]), kMostColumns);
  std::vector<TextRow> rows(1);
  if (list[0].is_object()) {
    for (const auto& [key, value] : list[0].items()) rows[0].cells.push_back(key);
  } else {
    if (!list[0].is_array() || list[0].size() < 2 || list[0].size() > 3)
      refuse(path, R"(must list each LED like {{"x": 4, "y": 0}}, [4, 0] or [4, 0, 0])");
    rows[0].cells = {"x", "y", "z"};
    rows[0].cells.resize(list[0].size());
  }
  bool counts_up = list[0].is_array() && list[0].size() == 3 && list.size() > 2 && list[0][0].is_number();
  for (const Json& item : list) {
    TextRow row{length(rows), {}};
    if (item.type() != list[0].type() || (item.is_array() && item.size() != list[0].size()))
      refuse(path, "entry {} is not like the first; correct or remove it", row.line);
    for (int i = 0; i < length(rows[0].cells); ++i)
      row.cells.push_back(json_cell(item.is_array() ? item[i] : item.value(rows[0].cells[i], Json())));
    counts_up = counts_up && item[0] == list[0][0].get<double>() + row.line - 1;
    rows.push_back(std::move(row));
  }
  if (counts_up)
    refuse(path,
           R"(its first numbers count up, and may be no x; name them, like {{"led": 0, "x": 4, "y": 0}})");
  return rows;
}

}  // namespace

Cells split_cells(std::string_view line, char separator, std::size_t most) {
  Cells cells(1);
  bool quoted = false;
  for (std::size_t i = 0; i < line.size() && cells.size() <= most; ++i) {
    const char c = separator == ' ' && line[i] == '\t' ? ' ' : line[i];
    // "x (mm)" is one name.
    const bool unit_follows = c == ' ' && i + 1 < line.size() && (line[i + 1] == '(' || line[i + 1] == '[');
    if (c == '"') {
      quoted = !quoted;
    } else if (c != separator || quoted || unit_follows) {
      cells.back() += c;
    } else if (separator != ' ' || !cells.back().empty()) {
      cells.emplace_back();
    }
  }
  for (std::string& cell : cells) cell = trimmed(cell);
  while (!cells.empty() && cells.back().empty()) cells.pop_back();
  return cells;
}

std::string TextRow::at(int column) const {
  return column >= 0 && column < length(cells) ? cells[column] : "";
}

int TextRow::number_count() const {
  return static_cast<int>(std::ranges::count_if(
      cells, [](const std::string& cell) { return cell_number(cell) || parse_length(cell); }));
}

bool starts_with_formula_error(std::string_view text) {
  const std::string_view word = text.substr(0, text.find_first_of(" \t,;|\"*"));
  return word.size() > 2 && word[0] == '#' &&
         std::ranges::none_of(word, [](char c) { return c >= 'a' && c <= 'z'; }) &&
         (word.ends_with('!') || word.ends_with('?') || word.starts_with("#N/") || word == "#NV");
}

std::optional<double> cell_number(std::string cell) {
  if (cell.starts_with('\'')) cell.erase(0, 1);  // a spreadsheet's mark for text
  if (std::ranges::count(cell, ',') == 1) std::ranges::replace(cell, ',', '.');
  return parse_number(cell);
}

std::vector<TextRow> rows_of_text(const std::string& text, const fs::path& path) {
  std::vector<std::pair<int, std::string_view>> lines;
  std::vector<TextRow> comments;
  int number = 0;
  for (std::size_t start = 0, end = 0; start < text.size(); start = end + 1) {
    end = std::min(text.find('\n', start), text.size());
    const std::string_view line = std::string_view(text).substr(start, end - start);
    ++number;
    if (trimmed(line).find_first_of("#%") == 0 && !starts_with_formula_error(trimmed(line))) {
      if (length(comments) < kMostOtherLines)
        comments.push_back({number, comment_cells(trimmed(line)), true});
    } else if (line.find_first_not_of(" \t;|,\"") != std::string_view::npos) {
      lines.emplace_back(number, line);
    }
    if (length(lines) > kMaxLeds + kMostOtherLines)
      refuse(path, "has more lines than the limit of {:.0f} LEDs allows; check that it is the right file",
             kMaxLeds);
  }
  std::vector<TextRow> best;
  std::ptrdiff_t most = -1;
  // A comma comes last, as it may be a decimal one.
  for (const char separator : {'\t', ';', '|', ' ', ','}) {
    std::vector<TextRow> rows;
    for (const auto& [line, content] : lines) {
      if (Cells cells = split_cells(content, separator); !cells.empty())
        rows.push_back({line, std::move(cells)});
    }
    const auto count = std::ranges::count_if(rows, [&](const TextRow& row) {
      const bool comma_then_space = separator == ' ' && row.cells[0].ends_with(',');
      return row.number_count() >= 2 && !comma_then_space;
    });
    if (count > most || most == 0) best = std::move(rows);
    most = std::max(most, count);
  }
  std::vector<TextRow> all;
  std::ranges::merge(best, comments, std::back_inserter(all), {}, &TextRow::line, &TextRow::line);
  return all;
}

std::vector<TextRow> rows_of_json(const Json& document, const fs::path& path) {
  if (document.is_array()) return rows_of_list(document, path);
  std::vector<std::pair<std::string, const Json*>> lists;
  for (const auto& [key, value] : document.items()) {
    if (value.is_array() && !value.empty()) lists.emplace_back(key, &value);
  }
  if (lists.size() == 1) return rows_of_list(*lists[0].second, path);
  if (lists.empty() || lists.size() > kMostColumns) {
    refuse(
        path,
        R"(holds no list of LEDs; give one like [{{"x": 4, "y": 0}}, ...], or what the illuminate firmware prints)");
  }
  require_count(path, "LEDs", length(*lists[0].second), kMaxLeds);
  std::vector<TextRow> rows(lists[0].second->size() + 1);
  for (const auto& [key, column] : lists) {
    if (column->size() + 1 != rows.size())
      refuse(path, "its lists '{}' and '{}' differ in length; give one value for each LED", lists[0].first,
             key);
    for (int i = 0; i < length(rows); ++i) {
      rows[i].line = i;
      rows[i].cells.push_back(i == 0 ? key : json_cell((*column)[i - 1]));
    }
  }
  return rows;
}

}  // namespace arcfpm
