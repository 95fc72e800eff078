#include "pipeline/backends.hpp"

#include <dlfcn.h>

#include "cpu/cpu_backends.hpp"
#include "solver/cuda_entry.hpp"
#include "solver/exercise.hpp"
#include "support/fail.hpp"

namespace arcfpm {
namespace {

class SomeDevices final : public Backend {
 public:
  SomeDevices(std::unique_ptr<Backend> all, std::vector<int> devices)
      : all_(std::move(all)), devices_(std::move(devices)) {}

  [[nodiscard]] std::string name() const override {
    return fmt::format("{}, device {} only", all_->name(), fmt::join(devices_, ", "));
  }
  [[nodiscard]] int workers() const override { return kWorkersPerDevice * static_cast<int>(devices_.size()); }
  [[nodiscard]] int full_batch() const override { return all_->full_batch(); }
  [[nodiscard]] int processors() const override { return static_cast<int>(devices_.size()); }
  [[nodiscard]] std::unique_ptr<Batch> make_batch(int worker, const TileShape& shape,
                                                  int wanted) const override {
    return all_->make_batch(devices_[worker % devices_.size()], shape, wanted);
  }

 private:
  std::unique_ptr<Backend> all_;
  std::vector<int> devices_;
};

}  // namespace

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

std::unique_ptr<Backend> sound_devices(std::unique_ptr<Backend> cuda, const Exercise& exercise, Run& run) {
  std::vector<int> sound;
  std::vector<std::string> faults;
  for (int device = 0; device < cuda->workers() / kWorkersPerDevice; ++device) {
    try {
      const double difference = disagreement(*cuda, device, *make_reference_backend(1), exercise);
      if (!(difference < kMaxDisagreement))
        fail<Error>("it differs from the CPU by {:.2g} on a test problem", difference);
      sound.push_back(device);
    } catch (const Error& error) {
      faults.push_back(fmt::format("device {} is not used: {}", device, error.what()));
    }
  }
  for (const std::string& fault : faults) run.warn(fault);
  if (sound.empty()) throw DeviceUnavailable(faults.at(0));
  if (faults.empty()) return cuda;
  return std::make_unique<SomeDevices>(std::move(cuda), std::move(sound));
}

std::unique_ptr<Backend> choose_backend(BackendChoice choice, Run& run, const Exercise& exercise) {
  std::string reason = "as asked";
  if (choice == BackendChoice::automatic || choice == BackendChoice::cuda) {
    try {
      auto cuda = sound_devices(load_cuda_backend(), exercise, run);
      run.info(fmt::format("back end: {}, which agrees with the CPU on a test problem", cuda->name()));
      return cuda;
    } catch (const Error& error) {
      if (choice == BackendChoice::cuda)
        fail<DeviceUnavailable>("no usable CUDA device: {}. Run on a GPU node, or with --backend cpu",
                                error.what());
      if (dynamic_cast<const DriverTooOld*>(&error) != nullptr)
        run.warn(fmt::format("no GPU is used, as {}", error.what()));
      reason = fmt::format("as there is no usable CUDA device ({})", error.what());
    }
  }
  auto backend = choice == BackendChoice::reference ? make_reference_backend(run.threads())
                                                    : make_simd_backend(run.threads());
  run.info(fmt::format("back end: {} on {} threads, {}", backend->name(), run.threads(), reason));
  return backend;
}

}  // namespace arcfpm
