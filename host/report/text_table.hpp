#pragma once

#include "io/containers/json_file.hpp"

namespace arcfpm {

/// A line for each key, with nested objects indented and numbers rounded for reading.
std::string text_table(const Json& object);
/// A line for each of some objects with the same keys, under a header.
std::string column_table(const Json& rows);
/// The same as CSV, in which a spreadsheet takes no text for a formula.
std::string csv_table(const Json& rows);

}  // namespace arcfpm
