#include "io/containers/image_file.hpp"

#include <fcntl.h>
#include <tiffio.h>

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

bool is_tiff(const std::string& signature) { return signature == "II" || signature == "MM"; }

}  // namespace

bool is_image_name(const fs::path& path) {
  const std::string ending = lowercase(path.extension().string());
  return ending == ".png" || ending == ".tif" || ending == ".tiff" || ending == ".jpg" || ending == ".jpeg" ||
         ending == ".bmp";
}

cv::Mat read_image(const fs::path& path, int page) {
  const std::string start = signature(path);
  if (start == "\x89P") return read_png(path);
  if (start == "\xFF\xD8") return read_jpeg(path);
  if (start == "BM") return read_bmp(path);
  if (is_tiff(start)) return read_tiff(path, page);
  refuse(path, "is not a PNG, JPEG, BMP or TIFF image; remove it or export it again");
}

int page_count(const fs::path& path) {
  const auto file = is_tiff(signature(path)) ? open_tiff(path, "r") : nullptr;
  int pages = 1;
  while (file && pages <= kMaxLeds && TIFFReadDirectory(file.get()) != 0) ++pages;
  return pages;
}

}  // namespace arcfpm
