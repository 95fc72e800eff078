#pragma once

// Command-line values that are more than a number or a word.

#include <cstdint>
#include <map>
#include <string>
#include <vector>

#include "arcfpm/calibrate.hpp"

namespace arcfpm::cli {

struct Shard {
  int index = 0;
  int count = 0;
};

/// "I/N", or "auto" for the task of a Slurm job array or the rank under mpirun or srun.
Shard parse_shard(const std::string& text);
/// "4G", "512MiB" and the like, in powers of 1024.
std::uint64_t parse_bytes(const std::string& text);
/// Micrometres, or "auto".
Depth parse_depth(const std::string& text);
/// "name=1.5" each.
std::map<std::string, double> parse_assignments(const std::vector<std::string>& texts);

}  // namespace arcfpm::cli
