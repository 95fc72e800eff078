#include "store/provenance.hpp"

namespace arcfpm {

Json provenance_to_json(const Provenance& provenance) {
  return {{"input", provenance.input_name},
          {"backend", provenance.backend},
          {"warnings", provenance.warnings},
          {"seconds", provenance.seconds}};
}

void absorb(Provenance& provenance, const Json& other) {
  if (provenance.input_name.empty()) provenance.input_name = other.at("input");
  const std::string backend = other.at("backend");
  if (provenance.backend.find(backend) == std::string::npos)
    provenance.backend += (provenance.backend.empty() ? "" : ", ") + backend;
  for (const std::string warning : other.at("warnings")) {
    if (std::ranges::find(provenance.warnings, warning) == provenance.warnings.end())
      provenance.warnings.push_back(warning);
  }
  for (const auto& [stage, seconds] : other.at("seconds").items())
    provenance.seconds[stage] += seconds.get<double>();
}

}  // namespace arcfpm
