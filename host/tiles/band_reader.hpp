#pragma once

#include <tbb/collaborative_call_once.h>

#include <atomic>
#include <deque>

#include "io/containers/frame_source.hpp"
#include "tiles/tiling.hpp"

namespace arcfpm {

/// Reads neighbouring tiles' frames together, when the first of them is wanted, and lets go of them when the
/// last has been read.
class BandReader {
 public:
  /// Each of `tiles` is to be read once for each frame that it needs, in about the order given.
  BandReader(FrameSource source, const TileGrid& grid, const std::vector<int>& tiles, double band_bytes);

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
  std::deque<Band> bands_;
  std::vector<Band*> band_of_tile_;
};

}  // namespace arcfpm
