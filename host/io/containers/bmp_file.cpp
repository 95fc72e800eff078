#include <fcntl.h>

#include <opencv2/core.hpp>

#include "io/containers/image_file.hpp"
#include "io/containers/limits.hpp"
#include "io/containers/samples.hpp"
#include "support/files.hpp"
#include "support/numbers.hpp"

namespace arcfpm {
namespace {

/// Little-endian fields, none of which may lie past the end.
class BmpBytes {
 public:
  explicit BmpBytes(const fs::path& path) : path_(path) {
    const File file(path, O_RDONLY);
    if (static_cast<double>(file.size()) > 5 * kMaxFramePixels) damaged();
    bytes_.resize(file.size());
    file.read(0, bytes_.data(), bytes_.size());
  }

  [[nodiscard]] const std::uint8_t* span(std::size_t at, std::size_t count) const {
    if (at > bytes_.size() || count > bytes_.size() - at) damaged();
    return bytes_.data() + at;
  }
  [[nodiscard]] std::uint32_t number(std::size_t at, int size) const {
    const std::uint8_t* first = span(at, size);
    std::uint32_t value = 0;
    while (size-- > 0) value = value << 8 | first[size];
    return value;
  }
  [[noreturn]] void damaged() const { refuse(path_, "is a truncated or damaged BMP; copy it again"); }

 private:
  fs::path path_;
  std::vector<std::uint8_t> bytes_;
};

/// Runs of one value, and escapes for the end of a row, the end of the image, and values as they are.
void decode_runs(const BmpBytes& bytes, std::size_t at, cv::Mat& image) {
  for (int row = 0, col = 0; row < image.rows - 1 || (row < image.rows && col < image.cols);) {
    const int run = static_cast<int>(bytes.number(at, 1));
    const int value = static_cast<int>(bytes.number(at + 1, 1));
    at += 2;
    if (run == 0 && value == 0 && col >= image.cols) {
      ++row;
      col = 0;
      continue;
    }
    // A jump or an early end would leave pixels undefined. Some writers pad a row.
    const int count = run > 0 ? run : value;
    if ((run == 0 && value < 3) || col + count > round_up(image.cols, 4)) bytes.damaged();
    const int kept = std::clamp(image.cols - col, 0, count);
    std::uint8_t* to = image.ptr(row) + std::min(col, image.cols);
    if (run > 0) {
      std::fill_n(to, kept, value);
    } else {
      std::copy_n(bytes.span(at, count), kept, to);
      at += round_up(count, 2);
    }
    col += count;
  }
}

cv::Mat3b bmp_palette(const BmpBytes& bytes) {
  const std::uint32_t stated = bytes.number(46, 4);
  cv::Mat3b palette(1, 256, cv::Vec3b());
  for (std::size_t i = 0; i < (stated == 0 ? 256 : std::min(stated, 256U)); ++i) {
    const std::uint8_t* entry = bytes.span(14 + std::size_t{bytes.number(14, 4)} + 4 * i, 3);
    palette(static_cast<int>(i)) = {entry[2], entry[1], entry[0]};
  }
  return palette;
}

/// OpenCV and Windows write 32 bits with masks, which are nearly always those of plain blue, green and red.
bool has_plain_masks(const BmpBytes& bytes) {
  return bytes.number(54, 4) == 0xFF0000 && bytes.number(58, 4) == 0xFF00 && bytes.number(62, 4) == 0xFF;
}

}  // namespace

cv::Mat read_bmp(const fs::path& path) {
  const BmpBytes bytes(path);
  const std::size_t start = bytes.number(10, 4);
  const auto cols = static_cast<std::int32_t>(bytes.number(18, 4));
  const auto signed_rows = static_cast<std::int32_t>(bytes.number(22, 4));
  const int depth = static_cast<int>(bytes.number(28, 2));
  const std::uint32_t compression = bytes.number(30, 4);
  const bool plain = (compression == 0 && (depth == 8 || depth == 24 || depth == 32)) ||
                     (compression == 3 && depth == 32 && has_plain_masks(bytes));
  if (bytes.number(14, 4) < 40 || !(plain || (compression == 1 && depth == 8)))
    refuse(path, "is not a BMP of 8, 24 or 32 plain bits, or of 8 in runs; convert it to PNG or TIFF");
  require_frame_size(path, std::abs(static_cast<double>(signed_rows)), cols);
  const int rows = std::abs(signed_rows);
  const int channels = depth / 8;
  const std::size_t stride = round_up(cols * channels, 4);
  // A run of two bytes holds 255 pixels at most.
  static_cast<void>(bytes.span(start, plain ? stride * rows : volume(rows, cols) / 128));
  cv::Mat stored(rows, cols, CV_8UC(channels));
  if (!plain) decode_runs(bytes, start, stored);
  for (int row = 0; plain && row < rows; ++row)
    std::copy_n(bytes.span(start + row * stride, stride), cols * channels, stored.ptr(row));
  if (signed_rows > 0) cv::flip(stored, stored, 0);
  if (depth == 8) return through_palette(stored, bmp_palette(bytes));
  cv::Mat image(rows, cols, CV_8UC3);
  cv::mixChannels(stored, image, {2, 0, 1, 1, 0, 2});
  return image;
}

}  // namespace arcfpm
