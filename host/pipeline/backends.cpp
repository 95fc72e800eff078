#include "pipeline/backends.hpp"

#include <dlfcn.h>

#include "cpu/cpu_backends.hpp"
#include "solver/cuda_entry.hpp"
#include "solver/exercise.hpp"
#include "support/fail.hpp"

namespace arcfpm {

std::unique_ptr<Backend> load_cuda_backend() {
  static const char in_this_library = 0;
  Dl_info library{};
  if (dladdr(&in_this_library, &library) == 0)
    throw DeviceUnavailable("the library cannot find its own folder");
  const auto path = std::filesystem::path(library.dli_fname).parent_path() / "libarcfpm_cuda.so";
  if (!std::filesystem::exists(path)) throw DeviceUnavailable("arcfpm was built without the CUDA toolkit");
  // Never closed: the CUDA runtime tears itself down at exit.
  void* module = dlopen(path.c_str(), RTLD_NOW | RTLD_LOCAL);
  void* entry = module != nullptr ? dlsym(module, "arcfpm_make_cuda_backend") : nullptr;
  if (entry == nullptr) throw DeviceUnavailable(dlerror());
  std::unique_ptr<Backend> backend;
  reinterpret_cast<decltype(&arcfpm_make_cuda_backend)>(entry)(backend);
  return backend;
}

void verify_devices(const Backend& cuda) {
  for (int device = 0; device < cuda.workers() / kWorkersPerDevice; ++device) {
    const double difference = disagreement(cuda, device, *make_reference_backend(1), {});
    if (!(difference < kMaxDisagreement))
      fail<DeviceUnavailable>("device {} differs from the CPU by {:.2g} on a test problem", device,
                              difference);
  }
}

std::unique_ptr<Backend> choose_backend(BackendChoice choice, Run& run) {
  std::string reason = "as asked";
  if (choice == BackendChoice::automatic || choice == BackendChoice::cuda) {
    std::unique_ptr<Backend> cuda;
    try {
      cuda = load_cuda_backend();
      verify_devices(*cuda);
      run.info(fmt::format("back end: {}, which agrees with the CPU on a test problem", cuda->name()));
      return cuda;
    } catch (const Error& error) {
      if (choice == BackendChoice::cuda)
        fail<DeviceUnavailable>("no usable CUDA device: {}. Run on a GPU node, or with --backend cpu",
                                error.what());
      if (cuda) run.warn(fmt::format("a GPU is present but is not used: {}", error.what()));
      reason = fmt::format("as there is no usable CUDA device ({})", error.what());
    }
  }
  auto backend = choice == BackendChoice::reference ? make_reference_backend(run.threads())
                                                    : make_simd_backend(run.threads());
  run.info(fmt::format("back end: {} on {} threads, {}", backend->name(), run.threads(), reason));
  return backend;
}

}  // namespace arcfpm
