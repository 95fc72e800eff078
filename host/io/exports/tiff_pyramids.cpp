// Pyramids in one TIFF: OME's and Aperio's.

#include <tiffio.h>

#include <opencv2/core.hpp>

#include "io/containers/deflate.hpp"
#include "io/containers/image_file.hpp"
#include "io/exports/pyramid.hpp"
#include "support/fail.hpp"
#include "support/numbers.hpp"
#include "support/text.hpp"

namespace arcfpm {
namespace {

constexpr int kOmeTile = 512;
constexpr int kSvsTile = 256;
/// Above what scanners use, since the finest detail is what these images are made for.
constexpr int kJpegQuality = 90;

std::string ome_xml(const ExportedImage& image) {
  const bool rgb = image.quantity == Quantity::rgb;
  std::string channels;
  for (int i = 0; i < length(image.channels); ++i) {
    const Channel& channel = image.channels[i];
    channels +=
        rgb ? R"(<Channel ID="Channel:0:0" SamplesPerPixel="3"/>)"
            : fmt::format(
                  R"(<Channel ID="Channel:0:{}" Name="{}" SamplesPerPixel="1" ExcitationWavelength="{:g}"/>)",
                  i, escape_markup(label_of(channel)), channel.wavelength_m * 1e9);
  }
  // Physical sizes are in micrometres and wavelengths in nanometres unless a unit is given.
  return fmt::format(
      R"(<?xml version="1.0" encoding="UTF-8"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" Creator="arcfpm {}">)"
      R"(<Image ID="Image:0" Name="{}"><Pixels ID="Pixels:0" DimensionOrder="XYCZT" Type="{}" Interleaved="{}" SizeX="{}" SizeY="{}" )"
      R"(SizeC="{}" SizeZ="1" SizeT="1" PhysicalSizeX="{:.9g}" PhysicalSizeY="{:.9g}">{}<TiffData IFD="0" PlaneCount="{}"/></Pixels></Image></OME>)",
      version(), escape_markup(image.name), rgb ? "uint8" : "float", rgb, image.size.width, image.size.height,
      rgb ? 3 : length(image.channels), image.pixel_size_m * 1e6, image.pixel_size_m * 1e6, channels,
      image.channels.size());
}

/// TIFF's horizontal predictor, then deflate.
std::string deflated_differences(const cv::Mat& tile) {
  const cv::Mat1b bytes = tile.reshape(1);
  cv::Mat1b differences = bytes.clone();
  for (int row = 0; row < bytes.rows; ++row) {
    for (int i = tile.channels(); i < bytes.cols; ++i) differences(row, i) -= bytes(row, i - tile.channels());
  }
  return deflated(differences);
}

class TiffPyramid {
 public:
  TiffPyramid(const ExportedImage& image, const fs::path& path, int tile, int compression,
              const fs::path& scratch_folder, Run& run)
      : image_(image),
        path_(path),
        file_(open_tiff(path, "w8")),
        compression_(compression),
        pyramid_(image, tile, scratch_folder, run) {
    require(file_ != nullptr);
  }

  /// `describe` gives a level's description. With `nested`, lower levels lie below the first, and else after
  /// it.
  void write_plane(int plane, bool nested, const std::function<std::string(int level)>& describe) const {
    const int levels = length(pyramid_.sizes);
    const auto begin = [&](int level) {
      set_tags(level, nested);
      if (const std::string text = describe(level); !text.empty())
        TIFFSetField(file_.get(), TIFFTAG_IMAGEDESCRIPTION, text.c_str());
      if (nested && level == 0 && levels > 1)
        TIFFSetField(file_.get(), TIFFTAG_SUBIFD, levels - 1, std::vector<toff_t>(levels - 1).data());
    };
    const auto encode = [&](int /*level*/, const cv::Point& /*corner*/, const cv::Mat& tile) {
      if (compression_ == COMPRESSION_NONE)
        return std::string(tile.ptr<char>(), tile.total() * tile.elemSize());
      return compression_ == COMPRESSION_JPEG ? encode_jpeg(tile, kJpegQuality) : deflated_differences(tile);
    };
    const auto store = [&](int index, std::string& bytes) {
      require(TIFFWriteRawTile(file_.get(), index, bytes.data(), length(bytes)) == length(bytes));
    };
    pyramid_.write_plane(plane,
                         {begin, encode, store, [&] { require(TIFFWriteDirectory(file_.get()) != 0); }});
  }

 private:
  void require(bool written) const {
    if (!written) fail<Error>("{}: writing failed; free some space or write elsewhere", path_.string());
  }

  void set_tags(int level, bool nested) const {
    const bool rgb = image_.quantity == Quantity::rgb;
    const bool jpeg = compression_ == COMPRESSION_JPEG;
    const std::array<std::pair<ttag_t, int>, 13> tags{
        {{TIFFTAG_SUBFILETYPE, level > 0 && nested ? FILETYPE_REDUCEDIMAGE : 0},
         {TIFFTAG_IMAGEWIDTH, pyramid_.sizes[level].width},
         {TIFFTAG_IMAGELENGTH, pyramid_.sizes[level].height},
         {TIFFTAG_TILEWIDTH, pyramid_.tile},
         {TIFFTAG_TILELENGTH, pyramid_.tile},
         {TIFFTAG_SAMPLESPERPIXEL, rgb ? 3 : 1},
         {TIFFTAG_BITSPERSAMPLE, rgb ? 8 : 32},
         {TIFFTAG_SAMPLEFORMAT, rgb ? SAMPLEFORMAT_UINT : SAMPLEFORMAT_IEEEFP},
         {TIFFTAG_PHOTOMETRIC, jpeg  ? PHOTOMETRIC_YCBCR
                               : rgb ? PHOTOMETRIC_RGB
                                     : PHOTOMETRIC_MINISBLACK},
         {TIFFTAG_PLANARCONFIG, PLANARCONFIG_CONTIG},
         {TIFFTAG_RESOLUTIONUNIT, RESUNIT_CENTIMETER},
         {TIFFTAG_ORIENTATION, ORIENTATION_TOPLEFT},
         {TIFFTAG_COMPRESSION, compression_}}};
    TIFF* file = file_.get();
    for (const auto& [tag, value] : tags) TIFFSetField(file, tag, value);
    if (compression_ == COMPRESSION_ADOBE_DEFLATE)
      TIFFSetField(file, TIFFTAG_PREDICTOR, PREDICTOR_HORIZONTAL);
    if (jpeg) {
      TIFFSetField(file, TIFFTAG_YCBCRSUBSAMPLING, 1, 1);
      // Each tile has its own tables.
      TIFFUnsetField(file, TIFFTAG_JPEGTABLES);
    }
    for (const ttag_t tag : {TIFFTAG_XRESOLUTION, TIFFTAG_YRESOLUTION})
      TIFFSetField(file, tag, std::ldexp(0.01 / image_.pixel_size_m, -level));
  }

  const ExportedImage& image_;
  fs::path path_;
  std::shared_ptr<tiff> file_;
  int compression_;
  Pyramid pyramid_;
};

}  // namespace

void write_ome_tiff(const ExportedImage& image, const fs::path& path, const fs::path& scratch_folder,
                    Run& run) {
  // Noisy floats do not compress enough to pay for it.
  const TiffPyramid file(image, path, kOmeTile,
                         image.quantity == Quantity::rgb ? COMPRESSION_ADOBE_DEFLATE : COMPRESSION_NONE,
                         scratch_folder, run);
  for (int plane = 0; plane < length(image.channels); ++plane)
    file.write_plane(plane, true, [&](int level) { return level == 0 && plane == 0 ? ome_xml(image) : ""; });
}

void write_svs(const ExportedImage& image, const fs::path& path, const fs::path& scratch_folder, Run& run) {
  ARCFPM_CHECK(image.quantity == Quantity::rgb);
  // Readers know the layout by the first word. Viewers want a magnification, and scanners call 0.25 um "40x".
  const double pixel_um = image.pixel_size_m * 1e6;
  TiffPyramid(image, path, kSvsTile, COMPRESSION_JPEG, scratch_folder, run)
      .write_plane(0, false, [&](int level) {
        const std::string head =
            fmt::format("Aperio format, written by arcfpm {0}\r\n{1}x{2} ({3}x{3}) JPEG/RGB Q={4}", version(),
                        image.size.width, image.size.height, kSvsTile, kJpegQuality);
        return level > 0 ? head
                         : fmt::format("{}|AppMag = {:.0f}|MPP = {:.9g}", head, std::max(1.0, 10 / pixel_um),
                                       pixel_um);
      });
}

}  // namespace arcfpm
