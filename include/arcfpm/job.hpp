#pragma once

#include <cstdint>
#include <functional>
#include <string>

namespace arcfpm {

enum class BackendChoice { automatic, cpu, cuda, reference };

enum class Severity { info, warning };

/// What a call may use, and how it talks back. Callbacks come from any thread, one at a time.
struct Job {
  /// 0 takes the cores that the process was given (affinity, cgroup, Slurm).
  int threads = 0;
  /// 0 takes the memory that the process was given (cgroup, Slurm, the machine's free memory).
  std::uint64_t memory_bytes = 0;
  std::function<void(Severity, const std::string& message)> log{};
  std::function<void(const std::string& stage, double fraction)> progress{};
  /// Polled often. Returning true ends the call with Stopped.
  std::function<bool()> should_stop{};
};

/// "major.minor.patch"
std::string version();

}  // namespace arcfpm
