#pragma once

#include "arcfpm/reconstruct.hpp"
#include "solver/contract.hpp"
#include "support/run.hpp"

namespace arcfpm {

/// Says which back end it chose, and why. Throws DeviceUnavailable if CUDA is demanded and cannot be had.
std::unique_ptr<Backend> choose_backend(BackendChoice choice, Run& run);

}  // namespace arcfpm
