#include "io/containers/deflate.hpp"

#include <libdeflate.h>

#include <memory>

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

}  // namespace arcfpm
