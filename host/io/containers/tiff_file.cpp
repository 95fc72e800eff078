// Which of a TIFF's directories are frames.

#include <fcntl.h>

#include <cstring>
#include <optional>

#include "io/containers/image_file.hpp"
#include "io/containers/image_metadata.hpp"
#include "io/containers/limits.hpp"
#include "io/containers/raw_frames.hpp"
#include "io/containers/tiff_tags.hpp"
#include "support/numbers.hpp"

namespace arcfpm {
namespace {

struct Directory {
  std::uint64_t offset;
  std::uint64_t pixels;
  int number;
};

[[noreturn]] void tiff_damaged(const fs::path& path) {
  refuse(path, "is a truncated or damaged TIFF; copy it again");
}

std::shared_ptr<tiff> open_at(const fs::path& path, std::uint64_t offset) {
  // Without the first directory, whose description may be megabytes long.
  auto file = open_tiff(path, "rmh");
  if (!file || TIFFSetSubDirectory(file.get(), offset) == 0) tiff_damaged(path);
  return file;
}

/// Those that are not marked as previews or masks. A DNG keeps its mosaic below its preview.
std::vector<Directory> full_pictures(TIFF* file, const fs::path& path) {
  std::vector<Directory> found;
  const auto consider = [&](int number) {
    if ((tiff_field<std::uint32_t>(file, TIFFTAG_SUBFILETYPE) & (FILETYPE_REDUCEDIMAGE | FILETYPE_MASK)) != 0)
      return false;
    found.push_back({TIFFCurrentDirOffset(file),
                     std::uint64_t{tiff_field<std::uint32_t>(file, TIFFTAG_IMAGEWIDTH)} *
                         tiff_field<std::uint32_t>(file, TIFFTAG_IMAGELENGTH),
                     number});
    return true;
  };
  std::vector<std::uint64_t> below;
  std::uint16_t count = 0;
  if (const std::uint64_t* offsets = nullptr; TIFFGetField(file, TIFFTAG_SUBIFD, &count, &offsets) != 0)
    below.assign(offsets, offsets + std::min<int>(count, 16));
  if (consider(0)) below.clear();
  for (int pages = 1; TIFFLastDirectory(file) == 0; ++pages) {
    require_count(path, "pages or more", pages + 1, kMaxPages);
    // Some writers leave the last link dangling. Frames that are really lost show in their count.
    if (TIFFReadDirectory(file) == 0) break;
    consider(pages);
  }
  for (const std::uint64_t offset : below) {
    if (found.empty() && TIFFSetSubDirectory(file, offset) != 0) consider(0);
  }
  if (found.empty()) refuse(path, "holds only previews; export the full frames");
  return found;
}

/// Refuses what would need more than the stored numbers to be linear.
void require_plain_dng(TIFF* file, const fs::path& path) {
  std::uint16_t entries = 0;
  const std::uint16_t* table = nullptr;
  const int photometric = tiff_field<std::uint16_t>(file, TIFFTAG_PHOTOMETRIC);
  if (photometric == PHOTOMETRIC_RGB || photometric == PHOTOMETRIC_YCBCR ||
      tiff_field<std::uint16_t>(file, TIFFTAG_COMPRESSION) != COMPRESSION_NONE ||
      TIFFGetField(file, TIFFTAG_LINEARIZATIONTABLE, &entries, &table) != 0) {
    refuse(path,
           "is a DNG whose sensor values are compressed or missing; save it uncompressed, or convert it with "
           "LibRaw: unprocessed_raw -T FILE");
  }
}

std::string bayer_of(TIFF* file, const fs::path& path) {
  std::uint16_t count = 0;
  const std::uint8_t* colours = nullptr;
  if (tiff_field<std::uint16_t>(file, TIFFTAG_PHOTOMETRIC) != PHOTOMETRIC_CFA ||
      TIFFGetField(file, TIFFTAG_CFAPATTERN, &count, &colours) == 0)
    return "";
  if (count != 4 || std::any_of(colours, colours + count, [](int colour) { return colour > 2; }))
    refuse(path,
           "has a colour mosaic that is not Bayer's; extract one colour's pixels and save them as TIFF");
  return {"rgb"[colours[0]], "rgb"[colours[1]], "rgb"[colours[2]], "rgb"[colours[3]]};
}

/// What lies within a DNG's masked rows and columns. Its patterns start at that corner.
std::optional<cv::Rect> active_area(TIFF* file, const fs::path& path) {
  const std::uint32_t* sides = nullptr;
  if (TIFFGetField(file, TIFFTAG_ACTIVEAREA, &sides) == 0 || sides == nullptr) return std::nullopt;
  const auto [top, left, bottom, right] = cv::Vec4d(sides[0], sides[1], sides[2], sides[3]).val;
  if (bottom <= top || right <= left ||
      bottom > std::min<double>(kMaxFrameSide, tiff_field<std::uint32_t>(file, TIFFTAG_IMAGELENGTH)) ||
      right > std::min<double>(kMaxFrameSide, tiff_field<std::uint32_t>(file, TIFFTAG_IMAGEWIDTH)))
    refuse(path, "its ActiveArea does not lie within its pixels; export it again");
  require_frame_size(path, bottom - top, right - left);
  return cv::Rect(cv::Rect2d(left, top, right - left, bottom - top));
}

std::array<double, 4> black_levels_of(TIFF* file) {
  std::array<double, 4> levels{};
  std::uint16_t count = 0;
  const float* stated = nullptr;
  if (TIFFGetField(file, TIFFTAG_BLACKLEVEL, &count, &stated) == 0 || stated == nullptr) return levels;
  const std::uint16_t* cell = nullptr;
  const bool repeats = TIFFGetField(file, TIFFTAG_BLACKLEVELREPEATDIM, &cell) != 0 && cell != nullptr;
  const int rows = repeats ? cell[0] : 1;
  const int cols = repeats ? cell[1] : 1;
  if (count == 0 || volume(rows, cols) != count) return levels;
  // Over a cell whose sides are even.
  for (int row = 0; row < 2 * rows; ++row) {
    for (int col = 0; col < 2 * cols; ++col)
      levels.at(row % 2 * 2 + col % 2) += 1.0 * stated[row % rows * cols + col % cols] / count;
  }
  return levels;
}

/// Beyond 4 GB ImageJ writes one directory, and the other frames straight after the first.
void follow_first_frame(TIFF* file, const fs::path& path, double count, ImageFile& image) {
  require_count(path, "frames", count, kMaxPages);
  const cv::Mat first = image.read(0);
  const int bits = tiff_field<std::uint16_t>(file, TIFFTAG_BITSPERSAMPLE);
  const int samples = tiff_field<std::uint16_t>(file, TIFFTAG_SAMPLESPERPIXEL);
  const int format = tiff_field<std::uint16_t>(file, TIFFTAG_SAMPLEFORMAT);
  if (tiff_field<std::uint16_t>(file, TIFFTAG_COMPRESSION) != COMPRESSION_NONE || TIFFIsTiled(file) != 0 ||
      bits % 8 != 0 || samples != first.channels())
    refuse(path, "has {} of the {} frames that it states, and is truncated or damaged; copy it again",
           image.count, count);
  const SampleType type{tiff_kind(format), bits / 8, TIFFIsByteSwapped(file) != 0};
  image.count = static_cast<int>(count);
  const FrameSource frames = raw_frames(std::make_shared<File>(path, O_RDONLY), TIFFGetStrileOffset(file, 0),
                                        image.count, {first.cols * samples, first.rows}, type);
  image.read = [frames, samples](int index) { return frames.read(index, frames.area()).reshape(samples); };
}

}  // namespace

std::shared_ptr<tiff> open_tiff(const fs::path& path, const char* mode) {
  [[maybe_unused]] static const bool silenced =
      (TIFFSetWarningHandler(nullptr), TIFFSetErrorHandler(nullptr), true);
  TIFF* file = TIFFOpen(path.c_str(), mode);
  return file != nullptr ? std::shared_ptr<tiff>(file, TIFFClose) : nullptr;
}

void for_each_tiff_text(const fs::path& path, int tag, const std::function<void(std::string_view)>& take) {
  const auto file = open_tiff(path, "rm");
  for (int page = 0; file && page < kMaxPages; ++page) {
    // libtiff makes up a field with a count for each tag that it does not know.
    const TIFFField* field = TIFFFindField(file.get(), tag, TIFF_ANY);
    std::uint32_t count = 0;
    const char* text = nullptr;
    if (field == nullptr || TIFFFieldReadCount(field) != TIFF_VARIABLE2 || TIFFFieldPassCount(field) == 0 ||
        TIFFGetField(file.get(), tag, &count, &text) == 0 || text == nullptr)
      return;
    take({text, strnlen(text, count)});
    if (TIFFLastDirectory(file.get()) != 0 || TIFFReadDirectory(file.get()) == 0) return;
  }
}

ImageFile open_tiff_frames(const fs::path& path) {
  auto file = open_tiff(path, "rm");
  if (!file) tiff_damaged(path);
  const char* text = nullptr;
  const std::uint8_t* dng_version = nullptr;
  ImageFile image{.description =
                      TIFFGetField(file.get(), TIFFTAG_IMAGEDESCRIPTION, &text) != 0 && text != nullptr ? text
                                                                                                        : ""};
  const bool is_dng = TIFFGetField(file.get(), TIFFTAG_DNGVERSION, &dng_version) != 0;
  std::vector<Directory> pages = full_pictures(file.get(), path);
  // Not every writer marks its thumbnails.
  const std::uint64_t largest = std::ranges::max(pages, {}, &Directory::pixels).pixels;
  if (const auto small =
          std::erase_if(pages, [&](const Directory& page) { return page.pixels <= largest / 4; });
      small > 0)
    image.notes.push_back(fmt::format("{}: left out {} small pages as thumbnails", path.string(), small));
  if (pages.empty()) tiff_damaged(path);
  if (TIFFCurrentDirOffset(file.get()) != pages[0].offset) file = open_at(path, pages[0].offset);
  if (is_dng) require_plain_dng(file.get(), path);
  image.bayer = bayer_of(file.get(), path);
  image.count = length(pages);
  for (const Directory& page : pages) image.directories.push_back(page.number);
  const std::optional<cv::Rect> active = is_dng ? active_area(file.get(), path) : std::nullopt;
  if (is_dng) image.black_levels = black_levels_of(file.get());
  // To ImageJ a palette or an inverted table is only a way to show the numbers.
  image.read = [path, pages, active, as_stored = image.description.starts_with("ImageJ=")](int index) {
    const cv::Mat page = read_tiff_page(open_at(path, pages.at(index).offset).get(), path, as_stored);
    return active ? page(*active & cv::Rect({0, 0}, page.size())).clone() : page;
  };
  // Micro-Manager's description counts the frames of all its files.
  if (const double stated = imagej_number(image.description, "images");
      stated > image.count && image.count == 1)
    follow_first_frame(file.get(), path, stated, image);
  return image;
}

}  // namespace arcfpm
