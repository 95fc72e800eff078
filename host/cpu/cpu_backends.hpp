#pragma once

#include "solver/contract.hpp"

namespace arcfpm {

/// Dense transforms and plain loops that read like the equations. Every other back end is tested against it.
std::unique_ptr<Backend> make_reference_backend(int threads);

/// Pruned, fused transforms on the widest vectors that this processor has.
std::unique_ptr<Backend> make_simd_backend(int threads);

}  // namespace arcfpm
