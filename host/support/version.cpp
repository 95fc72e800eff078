#include "arcfpm/job.hpp"

namespace arcfpm {

std::string version() { return ARCFPM_VERSION; }

}  // namespace arcfpm
