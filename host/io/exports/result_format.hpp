#pragma once

// What the writer and the reader of a result agree on.

#include <fmt/format.h>

#include "arcfpm/result.hpp"

namespace arcfpm {

inline constexpr int kResultVersion = 1;
inline constexpr const char* kResultFormat = "arcfpm-result";
inline constexpr const char* kVerdictMap = "verdict_map";
inline constexpr const char* kAmplitudeVerdictMap = "amplitude_verdict_map";
/// The sides of the arrays' chunks, and of the blocks that are worked on at a time.
inline constexpr int kChunk = 256;
inline constexpr int kBlock = 4 * kChunk;

inline std::string pyramid_name(Quantity quantity, int level) {
  return fmt::format("{}_{}", quantity == Quantity::amplitude ? "amplitude" : "unwrapped_phase", 1 << level);
}

}  // namespace arcfpm
