#pragma once

#include "fixtures.hpp"
#include "pipeline/backends.hpp"
#include "solver/cuda_entry.hpp"
#ifdef ARCFPM_EMULATION
#include "emulator.hpp"
#endif

namespace arcfpm::test {

class Device : public InFolder {
 protected:
#ifdef ARCFPM_EMULATION
  static std::unique_ptr<Backend> make_backend() {
    std::unique_ptr<Backend> made;
    arcfpm_make_cuda_backend(made);
    return made;
  }
  void SetUp() override {
    emulation::reset({.devices = 2});
    backend = make_backend();
  }
  void TearDown() override {
    EXPECT_EQ(emulation::counters().violations, std::vector<std::string>());
    EXPECT_EQ(emulation::counters().live_handles, 0);
  }
#else
  static std::unique_ptr<Backend> make_backend() { return load_cuda_backend(); }
  void SetUp() override {
    try {
      backend = make_backend();
    } catch (const DeviceUnavailable& error) {
      GTEST_SKIP() << "no GPU: " << error.what();
    }
  }
#endif

  ReconstructionSummary reconstruct_here(const Dataset& dataset, const ReconstructionOptions& options) {
    arcfpm::Run run;
    return reconstruct_on(make_backend, dataset, folder / "device.h5", options, run);
  }

  /// Nine small tiles and a few passes.
  static ReconstructionOptions tiny_options() {
    return {.pose = PoseEstimate{tiny_simulation().pose},
            .backend = BackendChoice::cpu,
            .iterations = 4,
            .tile_size = 40,
            .overwrite = true};
  }

  std::unique_ptr<Backend> backend;
};

}  // namespace arcfpm::test
