#pragma once

#include "io/containers/json_file.hpp"

namespace arcfpm {

/// A line for each key, with nested objects indented and numbers rounded for reading.
std::string text_table(const Json& object);

}  // namespace arcfpm
