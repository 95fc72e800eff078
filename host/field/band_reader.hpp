#pragma once

#include <tbb/collaborative_call_once.h>

#include <atomic>
#include <deque>
#include <mutex>

#include "io/containers/frame_source.hpp"
#include "model/tiling.hpp"

namespace arcfpm {

/// Reads neighbouring tiles' frames together, when the first of them is wanted, and lets go of them when the
/// last has been read.
class BandReader {
 public:
  /// Each of `tiles` is to be read once for each frame that it needs, in about the order given. Up to
  /// `seam_bytes` are kept of what one row of tiles shares with the next, which then is not read again.
  BandReader(FrameSource source, const TileGrid& grid, const std::vector<int>& tiles, double band_bytes,
             double seam_bytes = 0);

  /// The part of the tile that lies inside the frames.
  cv::Mat read(int tile, int frame);
  /// So many frames of the tile will not be read.
  void forgo(int tile, int frames);

 private:
  struct Band {
    cv::Rect area;
    /// Its first rows, if they come from the band above, which hands them on as it is loaded.
    cv::Rect seam_area;
    Band* above = nullptr;
    Band* below = nullptr;
    tbb::collaborative_once_flag loaded;
    /// By frame. `bodies` hold the rows below the seam.
    std::vector<cv::Mat> seams, bodies;
    std::atomic<long long> reads_left = 0;

    [[nodiscard]] cv::Rect body_area() const {
      return {area.x, area.y + seam_area.height, area.width, area.height - seam_area.height};
    }
  };

  void load(Band& band);

  std::mutex mutex_;
  FrameSource source_;
  TileGrid grid_;
  std::deque<Band> bands_;
  std::vector<Band*> band_of_tile_;
};

}  // namespace arcfpm
