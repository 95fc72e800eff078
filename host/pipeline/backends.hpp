#pragma once

#include "arcfpm/reconstruct.hpp"
#include "solver/exercise.hpp"
#include "support/run.hpp"

namespace arcfpm {

/// Back ends that differ by more than this on an Exercise do not compute the same thing.
inline constexpr double kMaxDisagreement = 1e-3;

/// Loads the module that lies beside this library. Throws DeviceUnavailable with the reason.
std::unique_ptr<Backend> load_cuda_backend();

/// Solves a tiny problem on each device and on the CPU, and keeps the devices that agree. Warns of the
/// others, and throws DeviceUnavailable if there is none.
std::unique_ptr<Backend> sound_devices(std::unique_ptr<Backend> cuda, const Exercise& exercise, Run& run);

/// Says which back end it chose, and why. Throws DeviceUnavailable if CUDA is demanded and cannot be had.
/// Devices are checked on tiles like `exercise`'s.
std::unique_ptr<Backend> choose_backend(BackendChoice choice, Run& run, const Exercise& exercise = {});

using BackendMaker = std::function<std::unique_ptr<Backend>()>;

/// reconstruct() on a back end of the caller's.
ReconstructionSummary reconstruct_on(const BackendMaker& make_backend, const Dataset& dataset,
                                     const std::filesystem::path& output,
                                     const ReconstructionOptions& options, Run& run);

}  // namespace arcfpm
