// The pixels of one TIFF directory.

#include <opencv2/core.hpp>

#include "io/containers/image_file.hpp"
#include "io/containers/limits.hpp"
#include "io/containers/samples.hpp"
#include "io/containers/tiff_tags.hpp"
#include "support/files.hpp"
#include "support/numbers.hpp"

namespace arcfpm {
namespace {

/// Of DNG: a monochrome sensor's values.
constexpr int kLinearRaw = 34892;

class TiffPage {
 public:
  TiffPage(TIFF* file, const fs::path& path)
      : file_(file),
        path_(path),
        bits_(tiff_field<std::uint16_t>(file, TIFFTAG_BITSPERSAMPLE)),
        samples_(tiff_field<std::uint16_t>(file, TIFFTAG_SAMPLESPERPIXEL)),
        photometric_(tiff_field<std::uint16_t>(file, TIFFTAG_PHOTOMETRIC, PHOTOMETRIC_MINISBLACK)) {
    const double rows = tiff_field<std::uint32_t>(file, TIFFTAG_IMAGELENGTH);
    const double cols = tiff_field<std::uint32_t>(file, TIFFTAG_IMAGEWIDTH);
    require_frame_size(path, rows, cols);
    size_ = {static_cast<int>(cols), static_cast<int>(rows)};
    if (samples_ < 1 || samples_ > 4)
      refuse(path, "has {} samples per pixel; save one grey or RGB page per frame", samples_);
    find_type();
    const int compression = tiff_field<std::uint16_t>(file, TIFFTAG_COMPRESSION);
    // JBIG holds only 1-bit pictures, and the wheel has a stand-in for its library.
    if (compression == COMPRESSION_JBIG || TIFFIsCODECConfigured(compression) == 0)
      refuse(path,
             "has a compression ({}number {}) that cannot be read; save it uncompressed or with deflate",
             compression == COMPRESSION_JBIG ? "JBIG, " : "", compression);
    most_bytes_ = (compression == COMPRESSION_NONE ? 1 : 4 * kMaxCompression) *
                  static_cast<double>(fs::file_size(path));
    if (rows * cols * samples_ * bits_ / 8 > most_bytes_) damaged();
    if (compression == COMPRESSION_JPEG && photometric_ == PHOTOMETRIC_YCBCR) {
      TIFFSetField(file, TIFFTAG_JPEGCOLORMODE, JPEGCOLORMODE_RGB);
      photometric_ = PHOTOMETRIC_RGB;
    }
    if (photometric_ > PHOTOMETRIC_PALETTE && photometric_ != PHOTOMETRIC_CFA && photometric_ != kLinearRaw)
      refuse(path, "is neither grey nor RGB (photometric {}); convert it to one of those", photometric_);
  }

  [[nodiscard]] cv::Mat image(bool as_stored) const {
    const bool separate = tiff_field<std::uint16_t>(file_, TIFFTAG_PLANARCONFIG) == PLANARCONFIG_SEPARATE;
    std::vector<cv::Mat> planes(separate ? samples_ : 1);
    for (int i = 0; i < length(planes); ++i) planes[i] = plane(i, separate ? 1 : samples_);
    if (planes[0].channels() > 1) cv::split(cv::Mat(planes[0]), planes);
    planes.resize(samples_ >= 3 ? 3 : 1);  // drops alpha
    cv::Mat image = planes[0];
    if (planes.size() > 1) cv::merge(planes, image);
    if (as_stored) return image;
    if (photometric_ == PHOTOMETRIC_PALETTE) return looked_up(image);
    if (photometric_ != PHOTOMETRIC_MINISWHITE) return image;
    if (image.depth() == CV_32F)
      refuse(path_, "stores white as zero, with no value for black; save it with black as zero");
    return cv::Scalar::all((1 << bits_) - 1) - image;
  }

 private:
  [[noreturn]] void damaged() const { refuse(path_, "is a truncated or damaged TIFF; copy it again"); }

  void find_type() {
    const int format = tiff_field<std::uint16_t>(file_, TIFFTAG_SAMPLEFORMAT);
    type_ = {tiff_kind(format), divide_up(bits_, 8)};
    const bool packed = bits_ > 1 && bits_ < 16 && type_.kind == SampleType::unsigned_integer;
    if (format > SAMPLEFORMAT_VOID || !type_.is_known() || (bits_ % 8 != 0 && !packed))
      refuse(path_, "has {}-bit samples of a kind that cannot be read; save it with 8, 16 or 32 bits", bits_);
  }

  [[nodiscard]] cv::Mat decoded(const cv::Mat1b& bytes, int cols, int channels) const {
    return (bits_ % 8 == 0 ? decode_samples(bytes, type_) : unpack_bits(bytes, bits_, cols * channels))
        .reshape(channels);
  }

  [[nodiscard]] cv::Mat plane(int sample, int channels) const {
    const auto row_bytes = [&](int cols) { return divide_up(cols * channels * bits_, 8); };
    if (TIFFIsTiled(file_) == 0) {
      cv::Mat1b bytes(size_.height, row_bytes(size_.width));
      if (TIFFScanlineSize(file_) != bytes.cols) damaged();
      // Whole strips decode faster than their rows.
      const auto strip_rows = static_cast<int>(
          std::clamp<std::uint32_t>(tiff_field<std::uint32_t>(file_, TIFFTAG_ROWSPERSTRIP), 1, size_.height));
      for (int row = 0; row < bytes.rows; row += strip_rows) {
        const tmsize_t wanted = tmsize_t{bytes.cols} * std::min(strip_rows, bytes.rows - row);
        if (TIFFReadEncodedStrip(file_, TIFFComputeStrip(file_, row, sample), bytes[row], wanted) != wanted)
          damaged();
      }
      return decoded(bytes, size_.width, channels);
    }
    const double width = tiff_field<std::uint32_t>(file_, TIFFTAG_TILEWIDTH);
    const double height = tiff_field<std::uint32_t>(file_, TIFFTAG_TILELENGTH);
    if (width * height < 1 || width > size_.width + 4096 || height > size_.height + 4096 ||
        width * height * channels * bits_ / 8 > most_bytes_)
      damaged();
    const cv::Size tile(static_cast<int>(width), static_cast<int>(height));
    cv::Mat1b bytes(tile.height, row_bytes(tile.width));
    if (TIFFTileSize(file_) != static_cast<tmsize_t>(bytes.total())) damaged();
    cv::Mat whole(size_, CV_MAKETYPE(type_.frame_depth(), channels));
    for (int top = 0; top < whole.rows; top += tile.height) {
      for (int left = 0; left < whole.cols; left += tile.width) {
        if (TIFFReadTile(file_, bytes.data, left, top, 0, sample) < 0) damaged();
        const cv::Rect inside = cv::Rect({left, top}, tile) & cv::Rect({0, 0}, size_);
        decoded(bytes, tile.width, channels)({{0, 0}, inside.size()}).copyTo(whole(inside));
      }
    }
    return whole;
  }

  /// The palette has 16 bits, which writers fill from 8 in three different ways.
  [[nodiscard]] cv::Mat looked_up(const cv::Mat& indices) const {
    std::array<std::uint16_t*, 3> colours{};
    if (indices.type() != CV_8UC1 ||
        TIFFGetField(file_, TIFFTAG_COLORMAP, &colours[0], &colours[1], &colours[2]) == 0)
      refuse(path_, "has a palette that cannot be read; save it as grey or RGB");
    cv::Mat3w palette(1, 256, cv::Vec3w());
    for (int i = 0; i < 1 << bits_; ++i) palette(i) = {colours[0][i], colours[1][i], colours[2][i]};
    const cv::Mat1w values = palette.reshape(1);
    for (const int factor : {1, 257, 256}) {
      if (!std::all_of(values.begin(), values.end(),
                       [&](int value) { return value % factor == 0 && value / factor < 256; }))
        continue;
      cv::Mat narrow;
      palette.convertTo(narrow, CV_8U, 1.0 / factor);
      return through_palette(indices, narrow);
    }
    return through_palette(indices, palette);
  }

  TIFF* file_;
  const fs::path& path_;
  int bits_, samples_, photometric_;
  cv::Size size_;
  SampleType type_;
  /// That the file could hold.
  double most_bytes_ = 0;
};

}  // namespace

cv::Mat read_tiff_page(tiff* file, const fs::path& path, bool as_stored) {
  return TiffPage(file, path).image(as_stored);
}

}  // namespace arcfpm
