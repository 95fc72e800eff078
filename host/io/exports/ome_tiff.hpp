#pragma once

#include <functional>
#include <opencv2/core/mat.hpp>

#include "arcfpm/result.hpp"
#include "support/files.hpp"
#include "support/run.hpp"

namespace arcfpm {

/// What is exported: planes of CV_32FC1, or one of CV_8UC3 for Quantity::rgb.
struct ExportedImage {
  std::string name;
  cv::Size size;
  double pixel_size_m;
  Quantity quantity;
  /// One for each plane.
  std::vector<Channel> channels;
  std::function<cv::Mat(int plane, const cv::Rect& area)> read;
};

/// A tiled BigTIFF whose pyramid halves the size down to one tile. Only a few tiles are in memory at a time;
/// the next level waits in a scratch file in `scratch_folder`.
void write_ome_tiff(const ExportedImage& image, const fs::path& path, const fs::path& scratch_folder,
                    Run& run);

}  // namespace arcfpm
