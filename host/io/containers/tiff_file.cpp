#include <tiffio.h>

#include <opencv2/core.hpp>

#include "io/containers/frame_source.hpp"
#include "io/containers/image_file.hpp"
#include "io/containers/limits.hpp"

namespace arcfpm {
namespace {

template <class T>
T field(TIFF* file, ttag_t tag, T fallback = 0) {
  TIFFGetFieldDefaulted(file, tag, &fallback);
  return fallback;
}

int depth_of(TIFF* file, const std::filesystem::path& path) {
  const int bits = field<std::uint16_t>(file, TIFFTAG_BITSPERSAMPLE);
  const int format = field<std::uint16_t>(file, TIFFTAG_SAMPLEFORMAT);
  if (format == SAMPLEFORMAT_IEEEFP) {
    if (bits == 32 || bits == 64) return bits == 32 ? CV_32F : CV_64F;
  } else if (bits == 8 || bits == 16 || bits == 32) {
    const bool is_signed = format == SAMPLEFORMAT_INT;
    return bits == 32 ? CV_32S : bits == 16 ? (is_signed ? CV_16S : CV_16U) : (is_signed ? CV_8S : CV_8U);
  }
  refuse(path, "has {}-bit samples; save it with 8, 16 or 32 bits", bits);
}

/// One plane of samples, from strips or tiles.
bool read_plane(TIFF* file, int sample, cv::Mat& plane) {
  if (TIFFIsTiled(file) == 0) {
    if (TIFFScanlineSize(file) != static_cast<tmsize_t>(plane.step)) return false;
    for (int row = 0; row < plane.rows; ++row) {
      if (TIFFReadScanline(file, plane.ptr(row), row, sample) < 0) return false;
    }
    return true;
  }
  const double width = field<std::uint32_t>(file, TIFFTAG_TILEWIDTH);
  const double height = field<std::uint32_t>(file, TIFFTAG_TILELENGTH);
  if (width * height < 1 || width > plane.cols + 4096 || height > plane.rows + 4096) return false;
  cv::Mat tile(static_cast<int>(height), static_cast<int>(width), plane.type());
  if (TIFFTileSize(file) != static_cast<tmsize_t>(tile.total() * tile.elemSize())) return false;
  for (int top = 0; top < plane.rows; top += tile.rows) {
    for (int left = 0; left < plane.cols; left += tile.cols) {
      if (TIFFReadTile(file, tile.data, left, top, 0, sample) < 0) return false;
      const cv::Rect inside = cv::Rect({left, top}, tile.size()) & cv::Rect({0, 0}, plane.size());
      tile({{0, 0}, inside.size()}).copyTo(plane(inside));
    }
  }
  return true;
}

}  // namespace

std::shared_ptr<tiff> open_tiff(const std::filesystem::path& path, const char* mode) {
  [[maybe_unused]] static const bool silenced =
      (TIFFSetWarningHandler(nullptr), TIFFSetErrorHandler(nullptr), true);
  TIFF* file = TIFFOpen(path.c_str(), mode);
  return file != nullptr ? std::shared_ptr<tiff>(file, TIFFClose) : nullptr;
}

cv::Mat read_tiff(const std::filesystem::path& path, int page) {
  const auto handle = open_tiff(path, "rm");
  TIFF* file = handle.get();
  const auto damaged = [&] {
    refuse(path, "is a truncated or damaged TIFF (page {}); copy it again", page + 1);
  };
  if (file == nullptr || TIFFSetDirectory(file, page) == 0) damaged();
  const double rows = field<std::uint32_t>(file, TIFFTAG_IMAGELENGTH);
  const double cols = field<std::uint32_t>(file, TIFFTAG_IMAGEWIDTH);
  require_frame_size(path, rows, cols);
  const int samples = field<std::uint16_t>(file, TIFFTAG_SAMPLESPERPIXEL);
  if (samples < 1 || samples > 4)
    refuse(path, "has {} samples per pixel; save one grey or RGB page per frame", samples);
  const int depth = depth_of(file, path);
  const int compression = field<std::uint16_t>(file, TIFFTAG_COMPRESSION);
  const double most_packing = compression == COMPRESSION_NONE ? 1 : 4 * kMaxCompression;
  if (rows * cols * samples * CV_ELEM_SIZE1(depth) >
      most_packing * static_cast<double>(std::filesystem::file_size(path)))
    damaged();
  if (compression == COMPRESSION_JPEG) TIFFSetField(file, TIFFTAG_JPEGCOLORMODE, JPEGCOLORMODE_RGB);

  const bool separate = field<std::uint16_t>(file, TIFFTAG_PLANARCONFIG) == PLANARCONFIG_SEPARATE;
  std::vector<cv::Mat> planes(separate ? samples : 1);
  for (std::size_t i = 0; i < planes.size(); ++i) {
    planes[i].create(static_cast<int>(rows), static_cast<int>(cols),
                     CV_MAKETYPE(depth, separate ? 1 : samples));
    if (!read_plane(file, static_cast<int>(i), planes[i])) damaged();
  }
  if (planes[0].channels() > 1) cv::split(cv::Mat(planes[0]), planes);
  planes.resize(samples >= 3 ? 3 : 1);  // drops alpha
  cv::Mat image = planes[0];
  if (planes.size() > 1) cv::merge(planes, image);
  const bool white_is_zero =
      field<std::uint16_t>(file, TIFFTAG_PHOTOMETRIC, PHOTOMETRIC_MINISBLACK) == PHOTOMETRIC_MINISWHITE;
  if (white_is_zero && (depth == CV_8U || depth == CV_16U)) cv::bitwise_not(image, image);
  return with_frame_depth(image);
}

}  // namespace arcfpm
