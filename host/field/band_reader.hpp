#pragma once

#include <tbb/collaborative_call_once.h>

#include <atomic>
#include <map>

#include "io/containers/frame_source.hpp"
#include "model/tiling.hpp"

namespace arcfpm {

/// Reads a stack that does not fit in memory, each pixel about once. Tiles are taken in upright strips, which
/// are cut into bands wherever a tile begins or ends. A band of all frames is read when its first tile wants
/// it, and goes with its last.
class BandReader {
 public:
  /// Each of `tiles` is to be read once for each frame that it needs. Strips are so narrow that two rows of
  /// tiles take about `budget_bytes`, or are one tile wide.
  BandReader(FrameSource source, const TileGrid& grid, const std::vector<int>& tiles, double budget_bytes);

  /// The tiles in about the order in which they must be read to keep to the budget.
  [[nodiscard]] const std::vector<int>& order() const { return order_; }
  /// The part of the tile that lies inside the frames.
  cv::Mat read(int tile, int frame);
  /// So many frames of the tile will not be read.
  void forgo(int tile, int frames);

 private:
  struct Band {
    cv::Rect area;
    tbb::collaborative_once_flag loaded;
    std::vector<cv::Mat> frames;
    std::atomic<long long> reads_left = 0;
  };

  FrameSource source_;
  TileGrid grid_;
  std::vector<int> order_;
  /// By strip and first row.
  std::map<std::pair<int, int>, Band> bands_;
  std::vector<std::vector<Band*>> bands_of_tile_;
};

}  // namespace arcfpm
