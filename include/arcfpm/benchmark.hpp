#pragma once

#include <filesystem>
#include <string>

#include "arcfpm/reconstruct.hpp"

namespace arcfpm {

struct BenchmarkOptions {
  /// "small", "slide" or "paper", which are simulated first; or the path of a data set.
  std::string workload = "small";
  ReconstructionOptions reconstruction = ReconstructionOptions();
  /// Where simulated workloads are kept for the next run. A temporary folder if empty.
  std::filesystem::path folder{};
  bool json = false;
  /// Run the job a second time, on the CPU, to count what it would ask of a GPU.
  bool device_demand = true;
};

/// Times a reconstruction by stage. Returns a table, with the peak memory and the machine.
std::string benchmark(const BenchmarkOptions& options = {}, const Job& job = {});

struct SelfTest {
  bool passed = true;
  /// A line for the CPU and one for each GPU: its difference from the reference back end, and its rate.
  std::string table{};
};

SelfTest self_test(const Job& job = {});

}  // namespace arcfpm
