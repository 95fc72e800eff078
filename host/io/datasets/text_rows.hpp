#pragma once

// A table as people save it, cut into cells.

#include <filesystem>
#include <optional>
#include <string>
#include <vector>

#include "io/containers/json_file.hpp"

namespace arcfpm {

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

/// With a decimal point or comma.
std::optional<double> cell_number(std::string cell);

/// With the separator that suits most rows. `path` is for messages.
std::vector<TextRow> rows_of_text(const std::string& text, const std::filesystem::path& path);
/// From a list of objects or of lists, an object of columns, or an object that holds one of those.
std::vector<TextRow> rows_of_json(const Json& document, const std::filesystem::path& path);

}  // namespace arcfpm
