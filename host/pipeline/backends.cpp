#include "pipeline/backends.hpp"

#include "cpu/cpu_backends.hpp"
#include "support/fail.hpp"

namespace arcfpm {

std::unique_ptr<Backend> choose_backend(BackendChoice choice, Run& run) {
  if (choice == BackendChoice::cuda) fail<DeviceUnavailable>("this build has no CUDA back end; use --backend cpu");
  auto backend = choice == BackendChoice::reference ? make_reference_backend(run.threads()) : make_simd_backend(run.threads());
  run.info(fmt::format("back end: {} on {} threads", backend->name(), run.threads()));
  return backend;
}

}  // namespace arcfpm
