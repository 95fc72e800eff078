#pragma once

// Poses cross as the JSON that files use, and options as keywords, by their one table.

#include <nanobind/nanobind.h>
#include <nanobind/stl/array.h>
#include <nanobind/stl/filesystem.h>
#include <nanobind/stl/map.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/vector.h>

#include "io/containers/json_file.hpp"
#include "support/fail.hpp"
#include "support/option_table.hpp"
#include "support/text.hpp"

namespace arcfpm::python {

namespace nb = nanobind;

using Path = std::filesystem::path;

template <class T>
void assign(const std::string& name, T& target, nb::handle value) {
  if constexpr (std::is_enum_v<T>) {
    std::string word;
    assign(name, word, value);
    const auto names = names_of(target);
    const auto found = std::ranges::find(names, word);
    if (found == names.end()) fail("{} cannot be '{}'; {}", name, word, suggestion(word, names));
    target = static_cast<T>(found - names.begin());
  } else if constexpr (std::is_same_v<T, Depth>) {
    target = {.is_automatic = nb::isinstance<nb::str>(value) && nb::cast<std::string>(value) == "auto"};
    if (!target.is_automatic) assign(name, target.um, value);
  } else if (!nb::try_cast(value, target)) {
    fail("{} cannot be {}; docs/commands.md says what it takes", name, nb::repr(value).c_str());
  }
}

/// Sets the members of `structs` from keywords, and returns the job's limits from the rest.
template <class... Structs>
Job take_options(const nb::dict& keywords, Structs&... structs) {
  Job job;
  std::vector<std::string> known;
  const auto take = [&](const char* name, auto& target, const char* /*help*/) {
    known.emplace_back(name);
    if (keywords.contains(name)) assign(name, target, keywords[name]);
  };
  take("threads", job.threads, "");
  take("memory_bytes", job.memory_bytes, "");
  (for_each_option(structs, take), ...);
  // Beside ReconstructionOptions, the back end is theirs.
  if constexpr ((std::is_same_v<Structs, CalibrationOptions> && ...))
    (take("backend", structs.backend, ""), ...);
  for (const auto& [key, value] : keywords) {
    const auto name = nb::cast<std::string>(key);
    if (std::ranges::find(known, name) == known.end())
      fail("there is no option '{}'; {}", name, suggestion(name, known));
  }
  return job;
}

inline PoseEstimate pose_of(const std::string& json) {
  return pose_from_json(parse_json(json, "the pose"), "the pose");
}

}  // namespace arcfpm::python
