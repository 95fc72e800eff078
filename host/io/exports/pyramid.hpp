#pragma once

#include "io/exports/exported_image.hpp"

namespace arcfpm {

/// The levels of an image, each half the size of the one before, down to one tile.
class Pyramid {
 public:
  struct Sink {
    std::function<void(int level)> begin_level{};
    /// From several threads. Tiles at the edges are filled up with their last pixels.
    std::function<std::string(int level, const cv::Point& corner, const cv::Mat& tile)> encode{};
    /// One at a time, row by row.
    std::function<void(int index, std::string& bytes)> store{};
    std::function<void()> end_level{};
  };

  /// Starts the stage "export". The levels end at one tile, or else once there are four and the last is no
  /// larger than `small_enough`.
  Pyramid(const ExportedImage& image, int tile_side, fs::path scratch_folder, Run& run, int small_enough = 0);

  /// Only a few tiles for each thread are in memory; the next level waits in a scratch file.
  void write_plane(int plane, const Sink& sink) const;

  const int tile;
  /// By level.
  std::vector<cv::Size> sizes;

 private:
  const ExportedImage* image_;
  fs::path scratch_folder_;
  Run* run_;
};

}  // namespace arcfpm
