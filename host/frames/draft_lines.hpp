#pragma once

// The lines of a drafted rig file.

#include <fmt/format.h>

#include "io/containers/json_file.hpp"
#include "support/files.hpp"

namespace arcfpm {

inline std::string stated_line(const std::string& key, const std::string& value, const std::string& source) {
  return fmt::format("{:36} # {}\n", key + " = " + value, source);
}

inline std::string blank_line(const std::string& key, const std::string& example) {
  return fmt::format("{:36} # FILL IN, like {}\n", "# " + key + " =", example);
}

/// JSON's strings are TOML's too.
inline std::string toml_text(const std::string& text) { return dump_json(text); }

/// As a rig file at `output` must name it.
inline std::string path_text(const fs::path& path, const fs::path& output) {
  return toml_text(
      (path.is_absolute() ? path : fs::relative(path, fs::absolute(output).parent_path())).string());
}

}  // namespace arcfpm
