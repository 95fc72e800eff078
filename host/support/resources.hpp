#pragma once

#include <cstdint>

namespace arcfpm {

/// The least of what CPU affinity, the cgroup and Slurm allow.
int granted_threads();
/// The least of what the machine has free and what the cgroup, Slurm and ulimit allow.
std::uint64_t granted_memory_bytes();
std::uint64_t peak_memory_bytes();

}  // namespace arcfpm
