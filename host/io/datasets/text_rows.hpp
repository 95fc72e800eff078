#pragma once

// A table as people save it, cut into cells.

#include <filesystem>
#include <optional>
#include <string>
#include <vector>

#include "io/containers/json_file.hpp"

namespace arcfpm {

inline constexpr std::size_t kMostColumns = 256;

struct TextRow {
  int line = 0;
  std::vector<std::string> cells;
  /// After # or %, which the cells lack.
  bool comment = false;

  /// Empty for a column that it does not have.
  [[nodiscard]] std::string at(int column) const;
  /// Of cells that are numbers or lengths.
  [[nodiscard]] int number_count() const;
};

/// Without their quotes. A space as the separator stands for any run of white space. Ends after one cell more
/// than `most`.
std::vector<std::string> split_cells(std::string_view line, char separator, std::size_t most = kMostColumns);
/// Whether the text starts with what a spreadsheet writes for a failed formula, in any language: #DIV/0!,
/// #N/A, #NAME?, #WERT! and so on. That is no comment.
bool starts_with_formula_error(std::string_view text);
/// With a decimal point or comma.
std::optional<double> cell_number(std::string cell);

/// With the separator that suits most rows. `path` is for messages.
std::vector<TextRow> rows_of_text(const std::string& text, const std::filesystem::path& path);
/// From a list of objects or of lists, an object of columns, or an object that holds one of those.
std::vector<TextRow> rows_of_json(const Json& document, const std::filesystem::path& path);

}  // namespace arcfpm
