#pragma once

#include <opencv2/core.hpp>
#include <optional>

#include "io/containers/json_file.hpp"
#include "solver/contract.hpp"

namespace arcfpm {

/// The stored form of a TileRecord, or of something else that a reconstruction keeps.
struct Record {
  Json notes = Json::object();
  /// Square, or empty.
  std::vector<Complex> image{};
  std::vector<Complex> pupil{};
  /// More images of the same size, which are read only in parts.
  std::vector<std::vector<Complex>> planes{};
};

/// Tiles are numbered from 0, stack after stack. Other records have these keys.
inline constexpr int kLayoutKey = -1;
inline constexpr int kPreviewKey = -2;
inline constexpr int kWarningsKey = -3;
/// Of one stack.
inline constexpr int kMostBlocks = 1 << 14;
constexpr int block_key(int stack, int block) { return -16 - stack * kMostBlocks - block; }

/// Records by key. Reading is thread-safe.
class TileStore {
 public:
  TileStore() = default;
  TileStore(const TileStore&) = delete;
  TileStore& operator=(const TileStore&) = delete;
  virtual ~TileStore() = default;

  [[nodiscard]] virtual bool has(int key) const = 0;
  [[nodiscard]] virtual Record read(int key, bool with_image) const = 0;
  /// Of a record's image or of one of its planes, within which it must lie; nothing if it has no image. A
  /// record without planes shows its image in all of them.
  [[nodiscard]] virtual cv::Mat_<Complex> read_part(int key, const cv::Rect& part,
                                                    std::optional<int> plane) const = 0;
};

/// A square array as a matrix that shares its memory.
inline cv::Mat_<Complex> as_square(std::vector<Complex>& values) {
  const int side = static_cast<int>(std::lround(std::sqrt(values.size())));
  return {side, side, values.data()};
}

}  // namespace arcfpm
