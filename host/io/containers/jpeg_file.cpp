#include <csetjmp>
#include <cstdio>

// jpeglib.h needs FILE and size_t first.
#include <jpeglib.h>

#include "io/containers/image_file.hpp"
#include "io/containers/limits.hpp"

namespace arcfpm {
namespace {

/// libjpeg reports errors by longjmp, so its calls run in a frame that owns nothing.
template <class Calls>
bool guarded(jpeg_decompress_struct& decoder, Calls calls) {
  std::jmp_buf escape;
  decoder.client_data = &escape;
  const bool whole = setjmp(escape) == 0 ? (calls(), true) : false;
  decoder.client_data = nullptr;
  return whole;
}

}  // namespace

cv::Mat read_jpeg(const std::filesystem::path& path) {
  const std::unique_ptr<FILE, int (*)(FILE*)> file(std::fopen(path.c_str(), "rbe"), std::fclose);
  jpeg_error_mgr errors{};
  jpeg_decompress_struct decoder{};
  decoder.err = jpeg_std_error(&errors);
  errors.error_exit = [](j_common_ptr from) {
    std::longjmp(*static_cast<std::jmp_buf*>(from->client_data), 1);
  };
  // A truncated file is only a warning to libjpeg, which would fill the rest with grey.
  errors.emit_message = [](j_common_ptr from, int level) {
    if (level < 0) from->err->error_exit(from);
  };
  const std::shared_ptr<void> cleanup(nullptr, [&](void*) { jpeg_destroy_decompress(&decoder); });
  const bool has_header = file && guarded(decoder, [&] {
                            jpeg_create_decompress(&decoder);
                            jpeg_stdio_src(&decoder, file.get());
                            jpeg_read_header(&decoder, TRUE);
                          });
  cv::Mat image;
  if (has_header) {
    require_frame_size(path, decoder.image_height, decoder.image_width);
    decoder.out_color_space = decoder.num_components == 1 ? JCS_GRAYSCALE : JCS_RGB;
    image.create(static_cast<int>(decoder.image_height), static_cast<int>(decoder.image_width),
                 decoder.num_components == 1 ? CV_8UC1 : CV_8UC3);
  }
  const bool whole = has_header && guarded(decoder, [&] {
                       jpeg_start_decompress(&decoder);
                       for (int row = 0; row < image.rows; ++row) {
                         JSAMPROW line = image.ptr(row);
                         jpeg_read_scanlines(&decoder, &line, 1);
                       }
                     });
  if (!whole) refuse(path, "is a truncated or damaged JPEG; copy it again");
  return image;
}

}  // namespace arcfpm
