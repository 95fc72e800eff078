#pragma once

// What the writer and the reader of a result agree on.

#include <fmt/format.h>

#include "arcfpm/result.hpp"
#include "io/containers/hdf5.hpp"

namespace arcfpm {

inline constexpr int kResultVersion = 1;
inline constexpr const char* kResultFormat = "arcfpm-result";
inline constexpr const char* kVerdictMap = "verdict_map";
inline constexpr const char* kAmplitudeVerdictMap = "amplitude_verdict_map";
inline constexpr const char* kDepthMap = "depth_map_um";
inline constexpr const char* kPlanes = "planes";
/// The sides of the arrays' chunks, and of the blocks that are worked on at a time.
inline constexpr int kChunk = 256;
inline constexpr int kBlock = 4 * kChunk;

/// Indices or counts: those that choose a picture, and then those within it.
inline h5::Shape in_picture(h5::Shape picture, int down, int across) {
  std::ranges::copy(h5::shape_of(down, across), std::back_inserter(picture));
  return picture;
}

inline std::string pyramid_name(Quantity quantity, int level) {
  return fmt::format("{}_{}", quantity == Quantity::amplitude ? "amplitude" : "unwrapped_phase", 1 << level);
}

}  // namespace arcfpm
