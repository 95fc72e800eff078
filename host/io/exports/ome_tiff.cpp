#include "io/exports/ome_tiff.hpp"

#include <tiffio.h>

#include <opencv2/core.hpp>

#include "io/containers/image_file.hpp"
#include "io/exports/result_file.hpp"
#include "support/fail.hpp"
#include "support/numbers.hpp"
#include "support/text.hpp"

namespace arcfpm {
namespace {

constexpr int kTile = 512;

std::string ome_xml(const ExportedImage& image) {
  const bool rgb = image.quantity == Quantity::rgb;
  std::string channels;
  for (int i = 0; i < length(image.channels); ++i) {
    const Channel& channel = image.channels[i];
    const std::string name =
        channel.name.empty() ? fmt::format("{:.0f} nm", channel.wavelength_m * 1e9) : channel.name;
    channels +=
        rgb ? R"(<Channel ID="Channel:0:0" SamplesPerPixel="3"/>)"
            : fmt::format(
                  R"(<Channel ID="Channel:0:{}" Name="{}" SamplesPerPixel="1" ExcitationWavelength="{:g}"/>)",
                  i, escape_markup(name), channel.wavelength_m * 1e9);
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

cv::Size halved(const cv::Size& size) { return {divide_up(size.width, 2), divide_up(size.height, 2)}; }

int level_count(cv::Size size) {
  int levels = 1;
  for (; std::max(size.width, size.height) > kTile; size = halved(size)) ++levels;
  return levels;
}

/// A level of the pyramid as the halved tiles of the one before.
class SpilledLevel {
 public:
  SpilledLevel(const fs::path& folder, const cv::Size& finer, int type)
      : file_(File::scratch(folder)), across_(divide_up(finer.width, kTile)), type_(type) {}

  void put(const cv::Point& finer_corner, const cv::Mat& half) const {
    cv::Mat whole = cv::Mat::zeros(kHalf, kHalf, type_);
    half.copyTo(whole({{0, 0}, half.size()}));
    file_.write(offset(finer_corner / 2), whole.data, bytes());
  }

  [[nodiscard]] cv::Mat read(const cv::Rect& area) const {
    cv::Mat tile(kTile, kTile, type_);
    cv::Mat quarter(kHalf, kHalf, type_);
    for (int y = 0; y < area.height; y += kHalf) {
      for (int x = 0; x < area.width; x += kHalf) {
        file_.read(offset(area.tl() + cv::Point(x, y)), quarter.data, bytes());
        quarter.copyTo(tile({x, y, kHalf, kHalf}));
      }
    }
    return tile({{0, 0}, area.size()});
  }

 private:
  static constexpr int kHalf = kTile / 2;
  [[nodiscard]] std::size_t bytes() const { return volume(kHalf, kHalf, CV_ELEM_SIZE(type_)); }
  [[nodiscard]] std::uint64_t offset(const cv::Point& corner) const {
    return (volume(corner.y / kHalf, across_) + corner.x / kHalf) * bytes();
  }

  File file_;
  int across_, type_;
};

void describe_level(TIFF* file, const ExportedImage& image, const cv::Size& size, int level) {
  const bool rgb = image.quantity == Quantity::rgb;
  const std::array<std::pair<ttag_t, int>, 13> tags{
      {{TIFFTAG_SUBFILETYPE, level > 0 ? FILETYPE_REDUCEDIMAGE : 0},
       {TIFFTAG_IMAGEWIDTH, size.width},
       {TIFFTAG_IMAGELENGTH, size.height},
       {TIFFTAG_TILEWIDTH, kTile},
       {TIFFTAG_TILELENGTH, kTile},
       {TIFFTAG_SAMPLESPERPIXEL, rgb ? 3 : 1},
       {TIFFTAG_BITSPERSAMPLE, rgb ? 8 : 32},
       {TIFFTAG_SAMPLEFORMAT, rgb ? SAMPLEFORMAT_UINT : SAMPLEFORMAT_IEEEFP},
       {TIFFTAG_PHOTOMETRIC, rgb ? PHOTOMETRIC_RGB : PHOTOMETRIC_MINISBLACK},
       {TIFFTAG_PLANARCONFIG, PLANARCONFIG_CONTIG},
       {TIFFTAG_RESOLUTIONUNIT, RESUNIT_CENTIMETER},
       {TIFFTAG_ORIENTATION, ORIENTATION_TOPLEFT},
       // Noisy floats do not compress enough to pay for it.
       {TIFFTAG_COMPRESSION, rgb ? COMPRESSION_ADOBE_DEFLATE : COMPRESSION_NONE}}};
  for (const auto& [tag, value] : tags) TIFFSetField(file, tag, value);
  if (rgb) TIFFSetField(file, TIFFTAG_PREDICTOR, PREDICTOR_HORIZONTAL);
  for (const ttag_t tag : {TIFFTAG_XRESOLUTION, TIFFTAG_YRESOLUTION})
    TIFFSetField(file, tag, std::ldexp(0.01 / image.pixel_size_m, -level));
}

}  // namespace

void write_ome_tiff(const ExportedImage& image, const fs::path& path, const fs::path& scratch_folder,
                    Run& run) {
  const auto file = open_tiff(path, "w8");
  const auto require = [&](bool written) {
    if (!written) fail<Error>("{}: writing failed; free some space or write elsewhere", path.string());
  };
  require(file != nullptr);
  const int type = image.quantity == Quantity::rgb ? CV_8UC3 : CV_32FC1;
  const int levels = level_count(image.size);
  run.stage("export", 4LL * divide_up(image.size.width, kTile) * divide_up(image.size.height, kTile) *
                          length(image.channels) / 3);
  for (int plane = 0; plane < length(image.channels); ++plane) {
    cv::Size size = image.size;
    std::unique_ptr<SpilledLevel> current;
    for (int level = 0; level < levels; ++level, size = halved(size)) {
      describe_level(file.get(), image, size, level);
      if (level == 0 && plane == 0)
        TIFFSetField(file.get(), TIFFTAG_IMAGEDESCRIPTION, ome_xml(image).c_str());
      if (level == 0 && levels > 1)
        TIFFSetField(file.get(), TIFFTAG_SUBIFD, levels - 1, std::vector<toff_t>(levels - 1).data());
      auto next = std::make_unique<SpilledLevel>(scratch_folder, size, type);
      for (int top = 0; top < size.height; top += kTile) {
        for (int left = 0; left < size.width; left += kTile) {
          const cv::Rect area = cv::Rect(left, top, kTile, kTile) & cv::Rect({0, 0}, size);
          const cv::Mat pixels = current ? current->read(area) : image.read(plane, area);
          next->put(area.tl(), shrunk(pixels, 2, image.quantity));
          cv::Mat tile = cv::Mat::zeros(kTile, kTile, type);
          pixels.copyTo(tile({{0, 0}, area.size()}));
          require(TIFFWriteTile(file.get(), tile.data, left, top, 0, 0) > 0);
          run.advance();
        }
      }
      require(TIFFWriteDirectory(file.get()) != 0);
      current = std::move(next);
    }
  }
}

}  // namespace arcfpm
