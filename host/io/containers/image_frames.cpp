#include "io/containers/image_frames.hpp"

#include <fcntl.h>
#include <fnmatch.h>

#include <map>
#include <opencv2/core.hpp>
#include <regex>

#include "io/containers/image_file.hpp"
#include "io/containers/limits.hpp"
#include "io/containers/raw_frames.hpp"
#include "support/numbers.hpp"
#include "support/text.hpp"

namespace arcfpm {
namespace {

/// "img (12).TIF" and "img (3).tif" are both "img (#).tif".
std::string family_of(const fs::path& file) {
  static const std::regex digits("[0-9]+");
  return std::regex_replace(lowercase(file.filename().string()), digits, "#");
}

void note_gaps(ImageFrames& found, const fs::path& folder) {
  static const std::regex one_number("[^0-9]*([0-9]{1,9})[^0-9]*");
  std::vector<int> missing;
  int expected = -1;
  for (const fs::path& file : found.files) {
    const std::string name = file.filename().string();
    std::smatch match;
    if (!std::regex_match(name, match, one_number)) return;
    const int number = std::stoi(match[1]);
    if (expected >= 0 && number - expected > length(found.files)) return;
    for (; expected >= 0 && expected < number; ++expected) missing.push_back(expected);
    expected = number + 1;
  }
  if (!missing.empty())
    found.notes.push_back(
        fmt::format("{}: the frames' numbers skip {}", folder.string(), short_list(missing)));
}

void list_folder(const fs::path& folder, const ImageFramesOptions& options, ImageFrames& found) {
  std::map<std::string, std::vector<fs::path>> families;
  for (const auto& entry : fs::directory_iterator(folder)) {
    const fs::path& file = entry.path();
    const std::string name = file.filename().string();
    const std::string ending = lowercase(file.extension().string());
    if (name.starts_with('.') || !entry.is_regular_file()) continue;
    if (!options.pattern.empty()) {
      if (fnmatch(options.pattern.c_str(), name.c_str(), FNM_CASEFOLD) == 0) families[""].push_back(file);
    } else if (options.raw ? ending == ".raw" || ending == ".bin" : is_image_name(file)) {
      families[family_of(file)].push_back(file);
    }
  }
  if (families.empty())
    refuse(
        folder,
        "holds no frames; name a folder of PNG, JPEG or TIFF files, or set 'pattern' or 'raw' in [frames]");
  const auto largest =
      std::ranges::max_element(families, {}, [](const auto& family) { return family.second.size(); });
  for (const auto& [name, files] : families) {
    if (name == largest->first) continue;
    if (files.size() == largest->second.size()) {
      refuse(folder, "holds as many files like '{}' as like '{}'; choose with 'pattern' in [frames]", name,
             largest->first);
    }
    found.notes.push_back(fmt::format("{}: took the files like '{}' and left out {} like '{}'",
                                      folder.string(), largest->first, files.size(), name));
  }
  found.files = largest->second;
  std::ranges::sort(found.files, natural_less, [](const fs::path& file) { return file.filename().string(); });
  note_gaps(found, folder);
}

FrameSource open_raw(const std::vector<fs::path>& files, const RawLayout& raw) {
  const std::uint64_t frame_bytes = volume(raw.size.area(), CV_ELEM_SIZE1(raw.depth));
  const std::uint64_t bytes = fs::file_size(files[0]);
  const std::uint64_t each =
      files.size() > 1
          ? 1
          : std::max<std::uint64_t>(
                1, bytes / frame_bytes - (bytes % frame_bytes < volume(raw.header_bytes) ? 1 : 0));
  require_count(files[0], "frames", static_cast<double>(each * files.size()), kMaxLeds);
  for (const fs::path& file : files) {
    if (fs::file_size(file) != raw.header_bytes + each * frame_bytes) {
      refuse(file, "its {} bytes are not a header of {} and whole frames of {}; check 'raw' in [frames]",
             fs::file_size(file), raw.header_bytes, frame_bytes);
    }
  }
  const int per_file = static_cast<int>(each);
  FrameSource source{per_file * length(files), raw.size, raw.depth};
  source.read = [=](int frame, const cv::Rect& area) {
    const auto file = std::make_shared<File>(files[frame / per_file], O_RDONLY);
    cv::Mat image =
        raw_frames(file, raw.header_bytes, per_file, raw.size, raw.depth).read(frame % per_file, area);
    for (std::size_t i = 0; raw.big_endian && i < image.total(); ++i) {
      std::reverse(image.data + i * image.elemSize(), image.data + (i + 1) * image.elemSize());
    }
    return image;
  };
  return source;
}

int brightest_colour(const std::function<cv::Mat(int)>& load, int count, ImageFrames& found) {
  cv::Scalar sums;
  for (const int frame : {0, count / 2, count - 1}) sums += cv::sum(load(frame));
  const int colour = static_cast<int>(std::max_element(sums.val, sums.val + 3) - sums.val);
  if (sums[0] != sums[1] || sums[1] != sums[2]) {
    found.notes.push_back(fmt::format(
        "{}: the frames are in colour; took the brightest, {}. Set 'colour' in [frames] to choose",
        found.files[0].string(), std::array{"red", "green", "blue"}.at(colour)));
  }
  return colour;
}

}  // namespace

ImageFrames open_image_frames(const fs::path& path, const ImageFramesOptions& options) {
  ImageFrames found;
  if (std::error_code ignored; fs::is_directory(path, ignored)) {
    list_folder(path, options, found);
  } else {
    require_regular_file(path);
    found.files = {path};
  }
  if (options.raw) {
    found.frames = open_raw(found.files, *options.raw);
    return found;
  }
  const bool pages = found.files.size() == 1;
  const int count = pages ? page_count(found.files[0]) : length(found.files);
  require_count(path, "frames", count, kMaxLeds);
  const auto load = [pages, files = found.files](int frame) {
    return pages ? read_image(files[0], frame) : read_image(files[frame]);
  };
  const cv::Mat first = load(0);
  const int colour = first.channels() == 1 ? 0
                     : options.colour >= 0 ? options.colour
                                           : brightest_colour(load, count, found);
  found.frames = {count, first.size(), first.depth(), true};
  found.frames.read = [load, colour, pages, files = found.files, size = first.size(), depth = first.depth()](
                          int frame, const cv::Rect& area) {
    const cv::Mat image = load(frame);
    if (image.size() != size || image.depth() != depth) {
      refuse(files[pages ? 0 : frame],
             "frame {} is {}x{} with {} bits, unlike the first ({}x{}); remove it or export it again",
             frame + 1, image.cols, image.rows, 8 * image.elemSize1(), size.width, size.height);
    }
    cv::Mat plane;
    cv::extractChannel(image(area), plane, image.channels() == 1 ? 0 : colour);
    return plane;
  };
  return found;
}

}  // namespace arcfpm
