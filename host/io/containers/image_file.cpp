#include "io/containers/image_file.hpp"

#include <fcntl.h>

#include "io/containers/arrays.hpp"
#include "io/containers/limits.hpp"
#include "support/files.hpp"
#include "support/text.hpp"

namespace arcfpm {
namespace {

std::string signature(const fs::path& path) {
  require_regular_file(path);
  const File file(path, O_RDONLY);
  std::string bytes(std::min<std::uint64_t>(2, file.size()), '\0');
  file.read(0, bytes.data(), bytes.size());
  return bytes;
}

/// `endings` is like " .png .tif ".
bool ends_in_one_of(const fs::path& path, std::string_view endings) {
  return path.has_extension() &&
         endings.find(" " + lowercase(path.extension().string()) + " ") != std::string_view::npos;
}

}  // namespace

bool is_image_name(const fs::path& path) {
  return ends_in_one_of(path, " .png .tif .tiff .btf .dng .jpg .jpeg .bmp .pgm .ppm .pnm .npy ");
}

std::string conversion_advice(const fs::path& path) {
  constexpr std::array<std::pair<const char*, const char*>, 6> kUnread{{
      {" .czi .nd2 .lif .oib .oir .vsi .ims .dcimg .sif .spe ",
       "a microscope maker's own format; convert it with Bio-Formats: bfconvert FILE stack.tif"},
      {" .cr2 .cr3 .nef .arw .raf .orf .rw2 .pef ",
       "a camera maker's raw format; convert it with LibRaw: unprocessed_raw -T FILE, and state 'bayer'"},
      {" .avi .mp4 .mov .mkv .h264 .ser ", "a video; convert it with: ffmpeg -i FILE frames/%04d.png"},
      {" .gif .webp .heic .avif .jp2 .jxl .exr .fits .fit ",
       "not read; convert it with ImageMagick: magick FILE NAME.tif"},
      {" .pkl .pickle .pt .zarr ", "not read; load it in Python, and save the frames with numpy.save"},
      {" .zip .7z .rar .tar .gz ", "an archive; unpack it first"},
  }};
  for (const auto& [endings, advice] : kUnread) {
    if (ends_in_one_of(path, endings))
      return fmt::format("{} is {}", lowercase(path.extension().string()), advice);
  }
  return "";
}

ImageFile open_image(const fs::path& path) {
  // Many raw formats are TIFF outside, and would give their previews.
  if (const std::string advice = conversion_advice(path); !advice.empty()) refuse(path, "{}", advice);
  const std::string start = signature(path);
  if (start == "II" || start == "MM") return open_tiff_frames(path);
  if (start == "\x93N") {
    // Opened again for each read, since a folder may hold more files than can be open.
    return {numpy_frames(path, {}).count, [path](int index) {
              const FrameSource frames = numpy_frames(path, {});
              return frames.read(index, frames.area());
            }};
  }
  const auto read = start == "\x89P"         ? read_png
                    : start == "\xFF\xD8"    ? read_jpeg
                    : start == "BM"          ? read_bmp
                    : start.starts_with('P') ? read_pnm
                                             : nullptr;
  if (read == nullptr) {
    refuse(path,
           "is not a PNG, JPEG, BMP, PGM, TIFF or DNG image; remove it, export it again, or set 'raw' in "
           "[frames] if it is bare pixels");
  }
  return {1, [path, read](int /*index*/) { return read(path); }};
}

}  // namespace arcfpm
