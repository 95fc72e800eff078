#pragma once

#include "io/containers/json_file.hpp"

namespace arcfpm {

/// How tiles came to be: what a result records besides the layout.
struct Provenance {
  std::string input_name{};
  std::string backend{};
  std::vector<std::string> warnings{};
  std::map<std::string, double> seconds{};
};

Json provenance_to_json(const Provenance& provenance);
/// Adds the other's warnings and times.
void absorb(Provenance& provenance, const Json& other);

}  // namespace arcfpm
