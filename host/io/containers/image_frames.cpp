#include "io/containers/image_frames.hpp"

#include <fcntl.h>

#include <opencv2/core.hpp>

#include "io/containers/image_file.hpp"
#include "io/containers/limits.hpp"
#include "io/containers/raw_frames.hpp"
#include "support/numbers.hpp"

namespace arcfpm {
namespace {

FrameSource open_raw(const std::vector<fs::path>& files, const RawLayout& raw) {
  const std::uint64_t frame_bytes = volume(raw.size.width, raw.size.height, raw.type.bytes);
  const std::uint64_t bytes = fs::file_size(files[0]);
  const std::uint64_t each =
      files.size() > 1
          ? 1
          : std::max<std::uint64_t>(1, (bytes - std::min(bytes, volume(raw.header_bytes))) / frame_bytes);
  require_frame_size(files[0], raw.size.height, raw.size.width);
  require_count(files[0], "frames", static_cast<double>(each * files.size()), kMaxLeds);
  for (const fs::path& file : files) {
    if (fs::file_size(file) != raw.header_bytes + each * frame_bytes) {
      refuse(file, "its {} bytes are not a header of {} and whole frames of {}; check 'raw' in [frames]",
             fs::file_size(file), raw.header_bytes, frame_bytes);
    }
  }
  const int per_file = static_cast<int>(each);
  FrameSource source{per_file * length(files), raw.size, raw.type.frame_depth()};
  source.read = [=](int frame, const cv::Rect& area) {
    const auto file = std::make_shared<File>(files[frame / per_file], O_RDONLY);
    return raw_frames(file, raw.header_bytes, per_file, raw.size, raw.type).read(frame % per_file, area);
  };
  return source;
}

/// The pictures of several files, in order.
class Pictures {
 public:
  explicit Pictures(ImageFrames& found) : files_(found.files) {
    const ImageFile first = open_image(files_[0]);
    found.bayer = first.bayer;
    found.description = first.description;
    found.black_levels = first.black_levels;
    std::ranges::copy(first.notes, std::back_inserter(found.order.notes));
    // Opening every file of a slide would take minutes on a cluster, so each is checked when it is read.
    if (first.count == 1 && open_image(files_.back()).count == 1) {
      for (int file = 0; file < length(files_); ++file) places_.push_back({file, 0});
      return;
    }
    for (int file = 0; file < length(files_); ++file) {
      stacks_.push_back(file == 0 ? first : open_image(files_[file]));
      require_count(files_[file], "frames or more", length(places_) + stacks_.back().count, kMaxLeds);
      for (int page = 0; page < stacks_.back().count; ++page) places_.push_back({file, page});
    }
  }

  [[nodiscard]] int count() const { return length(places_); }
  [[nodiscard]] const fs::path& file_of(int frame) const { return files_[places_[frame][0]]; }

  [[nodiscard]] cv::Mat read(int frame) const {
    const auto [file, page] = places_.at(frame);
    if (!stacks_.empty()) return stacks_[file].read(page);
    const ImageFile image = open_image(files_[file]);
    if (image.count != 1)
      refuse(files_[file], "has {} pages where the other files have one; keep the page that is the frame",
             image.count);
    return image.read(0);
  }

 private:
  std::vector<fs::path> files_;
  /// By frame: its file and its page.
  std::vector<std::array<int, 2>> places_;
  /// By file, unless each has one page.
  std::vector<ImageFile> stacks_;
};

int brightest_colour(const Pictures& pictures, ImageFrames& found) {
  cv::Scalar sums;
  for (const int frame : {0, pictures.count() / 2, pictures.count() - 1})
    sums += cv::sum(pictures.read(frame));
  const int colour = static_cast<int>(std::max_element(sums.val, sums.val + 3) - sums.val);
  if (sums[0] != sums[1] || sums[1] != sums[2]) {
    found.order.notes.push_back(fmt::format(
        "{}: the frames are in colour; took the brightest, {}. Set 'colour' in [frames] to choose",
        found.files[0].string(), std::array{"red", "green", "blue"}.at(colour)));
  }
  return colour;
}

void find_files(const fs::path& path, const ImageFramesOptions& options, ImageFrames& found) {
  std::vector<fs::path> firsts{path};
  if (std::error_code ignored; fs::is_directory(path, ignored) && conversion_advice(path).empty()) {
    found.order = list_frames(path, options);
    for (std::string& note : found.order.notes) note.insert(0, path.string() + ": ");
    firsts.clear();
    for (const std::string& name : found.order.names) firsts.push_back(path / name);
  } else if (conversion_advice(path).empty()) {
    require_regular_file(path);
  }
  for (const fs::path& first : firsts) {
    found.files.push_back(first);
    std::ranges::move(continuations_of(first), std::back_inserter(found.files));
  }
}

}  // namespace

ImageFrames open_image_frames(const fs::path& path, const ImageFramesOptions& options) {
  ImageFrames found;
  find_files(path, options, found);
  if (options.raw) {
    found.frames = open_raw(found.files, *options.raw);
    return found;
  }
  const auto pictures = std::make_shared<const Pictures>(found);
  if (pictures->count() > length(found.files) && found.order.names.size() > 1) {
    if (!options.names.empty() || !found.order.cells.empty() || !found.order.exposures.empty())
      refuse(path,
             "its files hold several pages each, so their names cannot stand for frames; save one frame in "
             "each");
    found.order.notes.push_back(fmt::format("{}: took all {} pages of its {} files, one file after the other",
                                            path.string(), pictures->count(), found.files.size()));
  }
  const cv::Mat first = pictures->read(0);
  if (first.channels() > 1)
    found.colour = options.colour >= 0 ? options.colour : brightest_colour(*pictures, found);
  found.frames = {pictures->count(), first.size(), first.depth(), true};
  found.frames.read = [pictures, colour = std::max(found.colour, options.colour), size = first.size(),
                       depth = first.depth()](int frame, const cv::Rect& area) {
    const cv::Mat image = pictures->read(frame);
    if (image.size() != size || image.depth() != depth) {
      refuse(pictures->file_of(frame),
             "frame {} is {}x{} with {} bits, unlike the first ({}x{}); remove it or export it again",
             frame + 1, image.cols, image.rows, 8 * image.elemSize1(), size.width, size.height);
    }
    if (image.channels() == 1) return area.size() == size ? image : image(area).clone();
    if (colour < 0)
      refuse(pictures->file_of(frame), "is in colour and the first frame is grey; set 'colour' in [frames]");
    cv::Mat plane;
    cv::extractChannel(image(area), plane, colour);
    return plane;
  };
  return found;
}

}  // namespace arcfpm
