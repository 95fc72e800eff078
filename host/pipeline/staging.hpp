#pragma once

#include <tbb/collaborative_call_once.h>

#include <atomic>
#include <deque>

#include "io/frame_source.hpp"
#include "pipeline/tiling.hpp"
#include "support/files.hpp"
#include "support/run.hpp"

namespace arcfpm {

/// The frames in a form that is cheap to read in parts: decoded once into memory if they fit in
/// `budget_bytes`, or else into a scratch file if the source can only decode them whole.
FrameSource staged(const FrameSource& source, double budget_bytes, const fs::path& scratch_folder, Run& run);

/// Reads neighbouring tiles' frames together, when the first of them is wanted, and lets go of them when the
/// last has been read.
class BlockReader {
 public:
  /// Each of `tiles` is to be read once for each frame, in about the order given.
  BlockReader(FrameSource source, const TileGrid& grid, const std::vector<int>& tiles, double block_bytes);

  /// The part of the tile that lies inside the frames.
  cv::Mat read(int tile, int frame);

 private:
  struct Block {
    cv::Rect area;
    tbb::collaborative_once_flag loaded;
    std::vector<cv::Mat> frames;
    std::atomic<long long> reads_left = 0;
  };

  FrameSource source_;
  TileGrid grid_;
  std::deque<Block> blocks_;
  std::vector<Block*> block_of_tile_;
};

}  // namespace arcfpm
