#pragma once

#include <filesystem>
#include <optional>
#include <string>

#include "io/containers/frame_source.hpp"

namespace arcfpm {

/// Files that are nothing but pixels, after an optional header.
struct RawLayout {
  cv::Size size{};
  int depth = CV_16U;
  int header_bytes = 0;
  bool big_endian = false;
};

struct ImageFramesOptions {
  /// A shell pattern that picks the frames in a folder.
  std::string pattern{};
  /// 0, 1 or 2 for the red, green or blue of colour images; -1 takes the brightest.
  int colour = -1;
  std::optional<RawLayout> raw{};
};

struct ImageFrames {
  FrameSource frames{};
  std::vector<std::filesystem::path> files{};
  /// What was guessed or left out.
  std::vector<std::string> notes{};
};

/// The images of a folder in natural order, the pages of a TIFF, or the frames of a raw file.
ImageFrames open_image_frames(const std::filesystem::path& path, const ImageFramesOptions& options);

}  // namespace arcfpm
