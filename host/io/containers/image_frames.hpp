#pragma once

#include <filesystem>
#include <optional>
#include <string>

#include "io/containers/frame_names.hpp"
#include "io/containers/frame_source.hpp"
#include "io/containers/pictures.hpp"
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
  /// The names that match the pattern, in order, if the folder has been searched already.
  FileList listed{};
};

/// Image files, of which a stack may take only some pages.
struct ImageFiles {
  FileList files{};
  /// Its notes also say what was guessed or left out.
  NameOrder order = NameOrder();
  /// Both are empty for raw files.
  std::shared_ptr<const Pictures> pictures{};
  ImageFile first = ImageFile();
};

struct ImageFrames {
  FrameSource frames = FrameSource();
  /// The files' order, with more notes.
  NameOrder order = NameOrder();
  /// The plane that was taken; -1 for grey frames.
  int colour = -1;
};

/// The images of a folder, one TIFF or several, or raw files.
ImageFiles open_image_files(const std::filesystem::path& path, const ImageFramesOptions& options);
/// Those pages of theirs, or all.
ImageFrames frames_of(const ImageFiles& files, const ImageFramesOptions& options,
                      std::vector<int> pages = {});

/// The frames' files in a folder, in order. Notes do not name the folder.
NameOrder list_frames(const std::filesystem::path& folder, const ImageFramesOptions& options);
/// The files in which Micro-Manager went on after `first`.
std::vector<std::filesystem::path> continuations_of(const std::filesystem::path& first);
/// Takes out the names of such files.
void drop_continuations(const std::filesystem::path& folder, std::vector<std::string>& names);

}  // namespace arcfpm
