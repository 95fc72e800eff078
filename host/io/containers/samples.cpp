#include "io/containers/samples.hpp"

#include <bit>
#include <cstring>
#include <opencv2/core.hpp>

#include "support/fail.hpp"

namespace arcfpm {
namespace {

template <class Stored>
cv::Mat as_floats(const cv::Mat1b& bytes) {
  cv::Mat1f image(bytes.rows, bytes.cols / static_cast<int>(sizeof(Stored)));
  for (int row = 0; row < image.rows; ++row) {
    const std::uint8_t* from = bytes[row];
    float* to = image[row];
    for (int col = 0; col < image.cols; ++col) {
      Stored value{};
      std::memcpy(&value, from + col * sizeof value, sizeof value);
      to[col] = static_cast<float>(value);
    }
  }
  return image;
}

}  // namespace

bool SampleType::is_known() const {
  return bytes == 2 || bytes == 4 || bytes == 8 || (bytes == 1 && kind != floating);
}

SampleType sample_type(int depth) {
  const bool is_unsigned = depth == CV_8U || depth == CV_16U;
  return {is_unsigned       ? SampleType::unsigned_integer
          : depth >= CV_32F ? SampleType::floating
                            : SampleType::signed_integer,
          static_cast<int>(CV_ELEM_SIZE1(depth))};
}

bool needs_swap(bool big_endian) { return big_endian != (std::endian::native == std::endian::big); }

cv::Mat decode_samples(cv::Mat1b bytes, const SampleType& type) {
  ARCFPM_CHECK(type.is_known() && bytes.cols % type.bytes == 0);
  for (int row = 0; type.swapped && row < bytes.rows; ++row) {
    for (int col = 0; col < bytes.cols; col += type.bytes)
      std::reverse(bytes[row] + col, bytes[row] + col + type.bytes);
  }
  const int cols = bytes.cols / type.bytes;
  if (type.kind == SampleType::floating) {
    if (type.bytes != 2) return type.bytes == 4 ? as_floats<float>(bytes) : as_floats<double>(bytes);
    cv::Mat floats;
    cv::Mat(bytes.rows, cols, CV_16F, bytes.data, bytes.step).convertTo(floats, CV_32F);
    return floats;
  }
  if (type.kind == SampleType::signed_integer) {
    if (type.bytes <= 2)
      return type.bytes == 1 ? as_floats<std::int8_t>(bytes) : as_floats<std::int16_t>(bytes);
    return type.bytes == 4 ? as_floats<std::int32_t>(bytes) : as_floats<std::int64_t>(bytes);
  }
  if (type.bytes > 2)
    return type.bytes == 4 ? as_floats<std::uint32_t>(bytes) : as_floats<std::uint64_t>(bytes);
  return type.bytes == 1 ? cv::Mat(bytes) : cv::Mat(bytes.rows, cols, CV_16U, bytes.data, bytes.step).clone();
}

cv::Mat unpack_bits(const cv::Mat1b& bytes, int bits, int count) {
  ARCFPM_CHECK(bits > 0 && bits < 16 && 8LL * bytes.cols >= 1LL * bits * count);
  cv::Mat1w image(bytes.rows, count);
  for (int row = 0; row < image.rows; ++row) {
    const std::uint8_t* from = bytes[row];
    std::uint32_t pending = 0;
    for (int col = 0, held = 0; col < count; ++col) {
      for (; held < bits; held += 8) pending = (pending & 0xFFFF) << 8 | *from++;
      held -= bits;
      image(row, col) = static_cast<std::uint16_t>(pending >> held & ((1U << bits) - 1));
    }
  }
  cv::Mat result;
  image.convertTo(result, bits > 8 ? CV_16U : CV_8U);
  return result;
}

cv::Mat through_palette(const cv::Mat& indices, const cv::Mat& palette) {
  std::vector<cv::Mat> planes;
  cv::split(palette, planes);
  if (cv::norm(planes[0], planes[1]) == 0 && cv::norm(planes[0], planes[2]) == 0) planes.resize(1);
  for (cv::Mat& plane : planes) cv::LUT(indices, plane.clone(), plane);
  cv::Mat image;
  cv::merge(planes, image);
  return image;
}

}  // namespace arcfpm
