#pragma once

// PNG, JPEG and TIFF through their own libraries, and BMP. OpenCV's imgcodecs would bring GDAL, and with it
// GPL code.

#include <filesystem>
#include <opencv2/core/mat.hpp>
#include <string>

struct tiff;

namespace arcfpm {

bool is_image_name(const std::filesystem::path& path);
/// The stored values, without gamma or scaling: one channel, or red, green and blue.
cv::Mat read_image(const std::filesystem::path& path, int page = 0);
int page_count(const std::filesystem::path& path);

cv::Mat read_png(const std::filesystem::path& path);
cv::Mat read_jpeg(const std::filesystem::path& path);
cv::Mat read_bmp(const std::filesystem::path& path);
cv::Mat read_tiff(const std::filesystem::path& path, int page);
/// Null if libtiff cannot open it. Its messages are kept off standard error.
std::shared_ptr<tiff> open_tiff(const std::filesystem::path& path, const char* mode);

/// 8-bit grey or RGB. A positive pixel size is recorded in the file.
std::string encode_png(const cv::Mat& image, double pixel_size_m = 0);

}  // namespace arcfpm
