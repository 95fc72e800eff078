#include "io/containers/deflate.hpp"

#include <libdeflate.h>

#include <memory>
#include <opencv2/core.hpp>

#include "support/fail.hpp"

namespace arcfpm {

std::string deflated(const cv::Mat& image) {
  thread_local const std::unique_ptr<libdeflate_compressor, decltype(&libdeflate_free_compressor)> compressor(
      libdeflate_alloc_compressor(1), libdeflate_free_compressor);
  ARCFPM_CHECK(compressor && image.isContinuous());
  const std::size_t size = image.total() * image.elemSize();
  std::string bytes(libdeflate_zlib_compress_bound(compressor.get(), size), '\0');
  bytes.resize(libdeflate_zlib_compress(compressor.get(), image.data, size, bytes.data(), bytes.size()));
  return bytes;
}

void for_each_chunk(const cv::Mat& image, const cv::Size& size,
                    const std::function<void(const cv::Point& corner, const cv::Mat& chunk)>& store) {
  cv::Mat chunk(size, image.type());
  for (int top = 0; top < image.rows; top += size.height) {
    for (int left = 0; left < image.cols; left += size.width) {
      const cv::Rect area = cv::Rect({left, top}, size) & cv::Rect({0, 0}, image.size());
      if (area.size() != size) chunk = 0;
      image(area).copyTo(chunk({{0, 0}, area.size()}));
      store(area.tl(), chunk);
    }
  }
}

void for_each_deflated_chunk(
    const cv::Mat& image, const cv::Size& size,
    const std::function<void(const cv::Point& corner, const std::string& bytes)>& store) {
  const int bytes = static_cast<int>(image.elemSize());
  cv::Mat1b shuffled(bytes, size.area());
  std::vector<cv::Mat> planes(bytes);
  for (int i = 0; i < bytes; ++i) planes[i] = shuffled.row(i);
  for_each_chunk(image, size, [&](const cv::Point& corner, const cv::Mat& chunk) {
    cv::split(cv::Mat(1, size.area(), CV_8UC(bytes), chunk.data), planes.data());
    store(corner, deflated(shuffled));
  });
}

}  // namespace arcfpm
