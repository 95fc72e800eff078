#pragma once

#include <filesystem>
#include <optional>
#include <string>

#include "io/containers/frame_names.hpp"
#include "io/containers/frame_source.hpp"
#include "io/containers/samples.hpp"

namespace arcfpm {

/// Files that are nothing but pixels, after an optional header.
struct RawLayout {
  cv::Size size{};
  SampleType type{};
  int header_bytes = 0;
};

struct ImageFramesOptions {
  /// Picks the frames in a folder: a shell pattern, or one for order_by_pattern().
  std::string pattern{};
  /// Or else their names, in order.
  std::vector<std::string> names{};
  /// 0, 1 or 2 for the red, green or blue of colour images; -1 takes the brightest.
  int colour = -1;
  std::optional<RawLayout> raw{};
};

struct ImageFrames {
  FrameSource frames = FrameSource();
  std::vector<std::filesystem::path> files{};
  /// Its notes also say what was guessed or left out.
  NameOrder order = NameOrder();
  /// The plane that was taken; -1 for grey frames.
  int colour = -1;
  /// Of the first file, as in ImageFile.
  std::string bayer{};
  std::string description{};
  std::array<double, 4> black_levels{};
};

/// The images of a folder, the pages of one TIFF or of several, or the frames of raw files.
ImageFrames open_image_frames(const std::filesystem::path& path, const ImageFramesOptions& options);

/// The frames' files in a folder, in order. Notes do not name the folder.
NameOrder list_frames(const std::filesystem::path& folder, const ImageFramesOptions& options);
/// The files in which Micro-Manager went on after `first`.
std::vector<std::filesystem::path> continuations_of(const std::filesystem::path& first);

}  // namespace arcfpm
