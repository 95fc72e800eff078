#include <fcntl.h>

#include <charconv>

#include "io/containers/image_file.hpp"
#include "io/containers/limits.hpp"
#include "io/containers/samples.hpp"
#include "support/files.hpp"
#include "support/numbers.hpp"

namespace arcfpm {

cv::Mat read_pnm(const fs::path& path) {
  const auto damaged = [&] { refuse(path, "is a truncated or damaged PGM or PPM; copy it again"); };
  const File file(path, O_RDONLY);
  if (file.size() < 3 || static_cast<double>(file.size()) > 8 * kMaxFramePixels) damaged();
  std::string bytes(file.size(), '\0');
  file.read(0, bytes.data(), bytes.size());
  const char kind = bytes[1];
  if (kind != '2' && kind != '3' && kind != '5' && kind != '6')
    refuse(path, "is a Netpbm file of another kind than PGM or PPM; convert it to PNG or TIFF");
  constexpr std::string_view kSpace = " \t\r\n";
  std::size_t at = 2;
  const auto next_number = [&] {
    while ((at = bytes.find_first_not_of(kSpace, at)) != std::string::npos && bytes[at] == '#')
      at = bytes.find_first_of("\r\n", at);
    if (at == std::string::npos) damaged();
    int value = 0;
    const auto [end, error] = std::from_chars(bytes.data() + at, bytes.data() + bytes.size(), value);
    if (error != std::errc() || value < 0) damaged();
    at = end - bytes.data();
    return value;
  };
  const int cols = next_number();
  const int rows = next_number();
  const int top = next_number();
  require_frame_size(path, rows, cols);
  if (top < 1 || top > UINT16_MAX) damaged();
  const int channels = kind == '3' || kind == '6' ? 3 : 1;
  const SampleType type{.bytes = top > UINT8_MAX ? 2 : 1, .swapped = needs_swap(true)};
  const std::size_t count = volume(rows, cols, channels);
  if (bytes.size() - at <= count * type.bytes) damaged();
  if (kind >= '5') {
    // Windows' line end after the header would else shift every pixel by a byte.
    const std::size_t rest = bytes.size() - at - count * type.bytes;
    if (rest == 2 && bytes.compare(at, 2, "\r\n") == 0) ++at;
    if (bytes.find_first_not_of(kSpace, at + 1 + count * type.bytes) != std::string::npos)
      refuse(path, "holds more than one picture; save each frame in a file of its own");
    const cv::Mat1b stored(rows, cols * channels * type.bytes,
                           reinterpret_cast<std::uint8_t*>(&bytes[at + 1]));
    return decode_samples(stored.clone(), type).reshape(channels);
  }
  cv::Mat1i values(rows, cols * channels);
  for (int& value : values) {
    value = next_number();
    if (value > top) damaged();
  }
  cv::Mat image;
  values.convertTo(image, type.frame_depth());
  return image.reshape(channels);
}

}  // namespace arcfpm
