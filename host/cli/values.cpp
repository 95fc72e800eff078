#include "cli/values.hpp"

#include <array>
#include <cmath>
#include <cstdlib>

#include "support/fail.hpp"
#include "support/text.hpp"

namespace arcfpm::cli {
namespace {

std::optional<int> whole_number(const char* text) {
  const auto value = parse_number(text != nullptr ? text : "");
  return value && *value == std::floor(*value) && std::abs(*value) < 1e9
             ? std::optional(static_cast<int>(*value))
             : std::nullopt;
}

std::optional<int> from_environment(const char* name) { return whole_number(std::getenv(name)); }

/// `count` is N of auto/N, or 0.
Shard shard_from_environment(int count) {
  if (const auto task = from_environment("SLURM_ARRAY_TASK_ID")) {
    if (count > 0) return {*task, count};
    const int tasks = from_environment("SLURM_ARRAY_TASK_COUNT").value_or(0);
    const int first = from_environment("SLURM_ARRAY_TASK_MIN").value_or(tasks == 1 ? *task : 0);
    const int step = std::max(1, from_environment("SLURM_ARRAY_TASK_STEP").value_or(1));
    const long long last = first + (tasks - 1LL) * step;
    // Such an array is more likely some tasks of a larger one, run again.
    if (tasks < 1 || first > (tasks > 1 ? 1 : 0) ||
        from_environment("SLURM_ARRAY_TASK_MAX").value_or(last) != last)
      fail(
          "--shard auto cannot tell the number of shards from an array that is not whole; give --shard "
          "auto/N, which takes the task's number as it is");
    return {(*task - first) / step, tasks};
  }
  for (const auto& [rank, size] : {std::pair{"OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"},
                                   {"PMI_RANK", "PMI_SIZE"},
                                   {"SLURM_PROCID", "SLURM_NTASKS"}}) {
    if (from_environment(rank) && from_environment(size))
      return {*from_environment(rank), count > 0 ? count : *from_environment(size)};
  }
  fail("--shard auto needs a Slurm job array, srun or mpirun; outside them give --shard I/N");
}

}  // namespace

Shard parse_shard(const std::string& text) {
  if (text == "auto") return shard_from_environment(0);
  const auto parts = split(text, '/');
  const auto index = whole_number(parts[0].c_str());
  const auto count = whole_number(parts.back().c_str());
  if (parts.size() != 2 || !(index || parts[0] == "auto") || !count || *count < 1)
    fail("--shard '{}' must be I/N, like 0/8, or auto/N or auto", text);
  return index ? Shard{*index, *count} : shard_from_environment(*count);
}

std::uint64_t parse_bytes(const std::string& text) {
  const std::string lower = lowercase(text);
  const auto unit = lower.find_first_of("mgt");
  const auto number = parse_number(lower.substr(0, unit));
  const std::string rest = unit == std::string::npos ? "?" : lower.substr(unit + 1);
  if (!number || (!rest.empty() && rest != "b" && rest != "ib"))
    fail("--memory '{}' must be a size like 512M or 4G", text);
  const double bytes =
      std::ldexp(*number, 20 + 10 * static_cast<int>(std::string_view("mgt").find(lower[unit])));
  if (bytes < 1 << 27 || bytes > 1e18) fail("--memory '{}' is out of range; give at least 128M", text);
  return static_cast<std::uint64_t>(bytes);
}

Depth parse_depth(const std::string& text) {
  if (text == "auto") return {.is_automatic = true};
  const auto um = parse_number(text);
  if (!um) fail("--depth-um '{}' must be a number with a decimal point, or auto", text);
  return {*um};
}

std::map<std::string, double> parse_assignments(const std::vector<std::string>& texts) {
  std::map<std::string, double> values;
  for (const std::string& text : texts) {
    const auto parts = split(text, '=');
    const auto value = parse_number(parts.back());
    if (parts.size() != 2 || !value)
      fail("'{}' must be a name and a number with a decimal point, like height_mm=92.5", text);
    values[parts[0]] = *value;
  }
  return values;
}

}  // namespace arcfpm::cli
