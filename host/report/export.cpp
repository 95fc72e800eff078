#include <opencv2/imgproc.hpp>

#include "io/containers/image_file.hpp"
#include "report/pictures.hpp"
#include "support/fail.hpp"
#include "support/numbers.hpp"
#include "support/option_table.hpp"
#include "support/text.hpp"

namespace arcfpm {
namespace {

constexpr double kMaxPngPixels = 1 << 26;

cv::Rect exported_area(const ResultFile& result, const std::vector<int>& region) {
  const ResultInfo& info = result.info;
  if (region.empty()) return result.area();
  if (region.size() != 4 || std::min(region[0], region[1]) < 0 || std::min(region[2], region[3]) < 1 ||
      region[2] > info.cols - region[0] || region[3] > info.rows - region[1])
    refuse(result.file.path(), "the region must be x,y,width,height inside its {}x{} pixels", info.cols,
           info.rows);
  return {region[0], region[1], region[2], region[3]};
}

/// With `as_picture`, an amplitude becomes RGB: in colour for three channels, and else grey.
ExportedImage describe(const ResultFile& result, const ExportOptions& options, const cv::Rect& area,
                       bool as_picture) {
  const ResultInfo& info = result.info;
  ExportedImage image{result.file.path().stem().string() + " " + name_of(options.quantity),
                      area.size(),
                      info.pixel_size_m,
                      as_picture ? Quantity::rgb : options.quantity,
                      info.channels,
                      {},
                      area.tl()};
  const int first = std::max(0, options.channel);
  if (options.channel >= 0 || image.quantity == Quantity::rgb) image.channels = {info.channels[first]};
  if (image.quantity == Quantity::rgb) {
    const bool grey =
        options.quantity != Quantity::rgb && (options.channel >= 0 || info.channels.size() != 3);
    image.read = [&result, area, colour = grey ? ColourPicture(result, first) : ColourPicture(result)](
                     int /*plane*/, const cv::Rect& part) {
      return colour.compose(
          [&](int channel) { return result.read(Quantity::amplitude, channel, part + area.tl()); });
    };
  } else {
    image.read = [&result, area, first, quantity = options.quantity](int plane, const cv::Rect& part) {
      return result.read(quantity, first + plane, part + area.tl());
    };
  }
  return image;
}

void export_zarr(const ResultFile& source, const fs::path& output, const ExportOptions& options,
                 const cv::Rect& area, Run& run) {
  if (const fs::path within =
          fs::weakly_canonical(source.file.path()).lexically_relative(fs::weakly_canonical(output));
      !within.empty() && *within.begin() != "..")
    refuse(output, "holds the result itself; choose another name for the output");
  OutputFolder folder(output, options.overwrite, {".zgroup", "zarr.json"});
  const ExportedImage image = describe(source, options, area, false);
  std::vector<DisplayRange> ranges;
  for (int plane = 0; plane < length(image.channels) && image.quantity != Quantity::rgb; ++plane)
    ranges.push_back(display_range(source, image.quantity, std::max(0, options.channel) + plane));
  write_ome_zarr(image, ranges, folder.partial(), run);
  folder.commit();
}

}  // namespace

void export_image(const fs::path& result, const fs::path& output, const ExportOptions& options,
                  const Job& job) {
  Run run(job);
  require_distinct(result, output);
  // A shell completes a folder's name with a slash.
  const fs::path target = output.has_filename() ? output : output.parent_path();
  const std::string ending = lowercase(target.extension().string());
  if (std::ranges::count(std::array{".png", ".tif", ".tiff", ".zarr", ".svs"}, ending) == 0)
    refuse(output, "must end in .ome.tif, .ome.zarr, .svs or .png");
  if (ending == ".svs" && options.quantity != Quantity::rgb && options.quantity != Quantity::amplitude)
    refuse(output, "can hold only a picture of the amplitude; export the phase as .ome.tif or .ome.zarr");
  const ResultFile source(result);
  if (options.channel < -1 || options.channel >= length(source.info.channels))
    refuse(result, "has no channel {}; they count from 0 to {}", options.channel,
           source.info.channels.size() - 1);
  const cv::Rect area = exported_area(source, options.region);
  if (ending == ".zarr") return export_zarr(source, target, options, area, run);
  if (ending == ".png" && static_cast<double>(area.width) * area.height > kMaxPngPixels)
    refuse(result, "{}x{} pixels are too many for a PNG; export a --region, or all as .ome.tif", area.width,
           area.height);
  OutputFile file(output, options.overwrite);
  const ExportedImage image = describe(source, options, area, ending == ".svs");
  if (ending == ".png") {
    cv::Mat pixels = image.read(0, {{0, 0}, area.size()});
    if (options.quantity != Quantity::rgb) {
      const DisplayRange range = display_range(pixels, options.quantity);
      run.info(fmt::format("black is {:.3g} and white is {:.3g}", range.low, range.high));
      pixels = grey_picture(pixels, range);
    }
    file.write(encode_png(pixels, image.pixel_size_m));
  } else {
    (ending == ".svs" ? write_svs : write_ome_tiff)(image, file.partial(), file.folder(), run);
  }
  file.commit();
}

std::string Result::picture(int side) const {
  if (side < 1 || side > 4096) fail("side is {}; give 1 to 4096", side);
  const int level = file_->level_within(side);
  const auto whole = [&](Quantity quantity, int channel) {
    return file_->reduced(quantity, channel, level, file_->area_at(level));
  };
  const ColourPicture colour = info().channels.size() == 3 ? ColourPicture(*file_) : ColourPicture(*file_, 0);
  const Quantity quantity = file_->has_turns() ? Quantity::unwrapped_phase : Quantity::phase;
  cv::Mat phase;
  cv::cvtColor(grey_picture(whole(quantity, 0), display_range(*file_, quantity, 0)), phase,
               cv::COLOR_GRAY2RGB);
  cv::Mat both;
  cv::hconcat(colour.compose([&](int channel) { return whole(Quantity::amplitude, channel); }), phase, both);
  return encode_png(both);
}

}  // namespace arcfpm
