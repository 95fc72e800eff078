#include "io/containers/image_frames.hpp"

#include <fcntl.h>

#include <opencv2/core.hpp>

#include "io/containers/image_file.hpp"
#include "io/containers/limits.hpp"
#include "io/containers/raw_frames.hpp"
#include "support/numbers.hpp"

namespace arcfpm {
namespace {

FrameSource open_raw(const FileList& files, const RawLayout& raw) {
  const std::uint64_t frame_bytes = volume(raw.size.width, raw.size.height, raw.type.bytes);
  const std::uint64_t bytes = fs::file_size(files[0]);
  const std::uint64_t each =
      files.size() > 1
          ? 1
          : std::max<std::uint64_t>(1, (bytes - std::min(bytes, volume(raw.header_bytes))) / frame_bytes);
  require_frame_size(files[0], raw.size.height, raw.size.width);
  require_count(files[0], "frames", static_cast<double>(each * files.size()), kMaxLeds);
  for (int i = 0; i < files.size(); ++i) {
    if (const fs::path file = files[i]; fs::file_size(file) != raw.header_bytes + each * frame_bytes) {
      refuse(file, "its {} bytes are not a header of {} and whole frames of {}; check 'raw' in [frames]",
             fs::file_size(file), raw.header_bytes, frame_bytes);
    }
  }
  const int per_file = static_cast<int>(each);
  FrameSource source{per_file * files.size(), raw.size, raw.type.frame_depth()};
  source.read = [=](int frame, const cv::Rect& area) {
    const auto file = std::make_shared<File>(files[frame / per_file], O_RDONLY);
    return raw_frames(file, raw.header_bytes, per_file, raw.size, raw.type).read(frame % per_file, area);
  };
  return source;
}

/// Some pages of pictures.
struct ChosenPictures {
  std::shared_ptr<const Pictures> all;
  /// Empty for all of them.
  std::vector<int> pages;

  [[nodiscard]] int count() const { return pages.empty() ? all->count() : length(pages); }
  [[nodiscard]] int page(int frame) const { return pages.empty() ? frame : pages.at(frame); }
  [[nodiscard]] cv::Mat read(int frame) const { return all->read(page(frame)); }
  [[nodiscard]] fs::path file_of(int frame) const { return all->file_of(page(frame)); }
};

int brightest_colour(const ChosenPictures& pictures, std::vector<std::string>& notes) {
  cv::Scalar sums;
  for (const int frame : {0, pictures.count() / 2, pictures.count() - 1})
    sums += cv::sum(pictures.read(frame));
  const int colour = static_cast<int>(std::max_element(sums.val, sums.val + 3) - sums.val);
  if (sums[0] != sums[1] || sums[1] != sums[2]) {
    notes.push_back(fmt::format(
        "{}: the frames are in colour; took the brightest, {}. Set 'colour' in [frames] to choose",
        pictures.file_of(0).string(), std::array{"red", "green", "blue"}.at(colour)));
  }
  return colour;
}

}  // namespace

ImageFiles open_image_files(const fs::path& path, const ImageFramesOptions& options) {
  ImageFiles found;
  std::vector<fs::path> firsts{path};
  if (std::error_code ignored; fs::is_directory(path, ignored) && conversion_advice(path).empty()) {
    found.order = list_frames(path, options);
    for (std::string& note : found.order.notes) note.insert(0, path.string() + ": ");
    firsts.clear();
    for (const std::string& name : found.order.names) firsts.push_back(path / name);
  } else if (conversion_advice(path).empty()) {
    require_regular_file(path);
  }
  std::vector<fs::path> files;
  for (const fs::path& first : firsts) {
    files.push_back(first);
    std::ranges::move(continuations_of(first), std::back_inserter(files));
  }
  found.files = FileList(files);
  if (options.raw) return found;
  found.first = open_image(files[0]);
  std::ranges::copy(found.first.notes, std::back_inserter(found.order.notes));
  found.pictures = std::make_shared<const Pictures>(found.files, found.first);
  return found;
}

ImageFrames frames_of(const ImageFiles& files, const ImageFramesOptions& options, std::vector<int> pages) {
  ImageFrames found{.order = files.order};
  if (options.raw) {
    found.frames = open_raw(files.files, *options.raw);
    return found;
  }
  const auto pictures =
      std::make_shared<const ChosenPictures>(ChosenPictures{files.pictures, std::move(pages)});
  require_count(files.files[0], "frames", pictures->count(), kMaxLeds);
  if (pictures->count() > files.files.size() && found.order.names.size() > 1) {
    const fs::path folder = files.files[0].parent_path();
    if (!options.names.empty() || !found.order.cells.empty() || !found.order.exposures.empty())
      refuse(folder,
             "its files hold several pages each, so their names cannot stand for frames; save one frame in "
             "each");
    if (pictures->pages.empty())
      found.order.notes.push_back(
          fmt::format("{}: took all {} pages of its {} files, one file after the other", folder.string(),
                      pictures->count(), files.files.size()));
  }
  const cv::Mat first = pictures->read(0);
  if (first.channels() > 1)
    found.colour = options.colour >= 0 ? options.colour : brightest_colour(*pictures, found.order.notes);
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
