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

/// The result with the focus on each z of an export.
std::vector<ResultFile> exported_views(const ResultFile& result, const ExportOptions& options,
                                       bool can_stack) {
  if (options.plane != -1 && options.all_in_focus) fail("give --plane or --all-in-focus, not both");
  if (options.plane != -1) return {result.in_plane(options.plane)};
  if (!can_stack || options.all_in_focus || result.info.planes_m.empty()) return {result};
  std::vector<ResultFile> views;
  views.reserve(result.info.planes_m.size());
  for (int plane = 0; plane < length(result.info.planes_m); ++plane) views.push_back(result.in_plane(plane));
  return views;
}

/// With `as_picture`, an amplitude becomes RGB: in colour for three channels, and else grey.
ExportedImage describe(const ResultFile& result, const std::vector<ResultFile>& views,
                       const ExportOptions& options, const cv::Rect& area, bool as_picture) {
  const ResultInfo& info = result.info;
  ExportedImage image{result.file.path().stem().string() + " " + name_of(options.quantity),
                      area.size(),
                      info.pixel_size_m,
                      as_picture ? Quantity::rgb : options.quantity,
                      info.channels,
                      {},
                      area.tl()};
  if (views.size() > 1) image.z_m = info.planes_m;
  const int first = std::max(0, options.channel);
  if (options.channel >= 0 || image.quantity == Quantity::rgb) image.channels = {info.channels[first]};
  if (image.quantity == Quantity::rgb) {
    const bool grey =
        options.quantity != Quantity::rgb && (options.channel >= 0 || info.channels.size() != 3);
    image.read = [&views, area, colour = grey ? ColourPicture(result, first) : ColourPicture(result)](
                     int plane, const cv::Rect& part) {
      cv::Mat1b unscanned = cv::Mat1b::zeros(part.size());
      cv::Mat picture = colour.compose([&](int channel) {
        cv::Mat1f amplitude = views[plane].read(Quantity::amplitude, channel, part + area.tl());
        unscanned |= is_unscanned(amplitude);
        return amplitude;
      });
      return picture.setTo(cv::Scalar::all(UINT8_MAX), unscanned);
    };
  } else {
    image.read = [&views, area, first, channels = length(image.channels), quantity = options.quantity](
                     int plane, const cv::Rect& part) {
      return views[plane / channels].read(quantity, first + plane % channels, part + area.tl());
    };
  }
  return image;
}

void export_zarr(const ResultFile& source, const fs::path& output, const ExportOptions& options,
                 const cv::Rect& area, Run& run) {
  if (const fs::path within = resolved(source.file.path()).lexically_relative(resolved(output));
      !within.empty() && *within.begin() != "..")
    refuse(output, "holds the result itself; choose another name for the output");
  const std::vector<ResultFile> views = exported_views(source, options, true);
  OutputFolder folder(output, options.overwrite, is_exported_zarr_file);
  const ExportedImage image = describe(source, views, options, area, false);
  std::vector<DisplayRange> ranges;
  for (int plane = 0; plane < length(image.channels) && image.quantity != Quantity::rgb; ++plane)
    ranges.push_back(display_range(source, image.quantity, std::max(0, options.channel) + plane));
  write_ome_zarr(image, ranges, folder.partial(), run);
  folder.commit();
}

void export_png(const ExportedImage& image, OutputFile& file, Run& run) {
  constexpr int kStripPixels = 1 << 20;
  const int strip_rows = divide_up(kStripPixels, image.size.width);
  const auto strip = [&](int row) {
    run.checkpoint();
    return image.read(0, cv::Rect(0, row, image.size.width, strip_rows) & cv::Rect({0, 0}, image.size));
  };
  DisplayRange range{};
  if (image.quantity != Quantity::rgb) {
    // As many values as a strip has, from all over the picture.
    const int step = divide_up(image.size.height, strip_rows);
    std::vector<float> values;
    for (int row = 0; row < image.size.height; row += strip_rows) {
      const cv::Mat1f pixels = strip(row);
      for (int i = 0; i < pixels.size().area(); i += step) values.push_back(pixels(i));
    }
    range = display_range(cv::Mat1f(values), image.quantity);
    run.info(fmt::format("black is {:.3g} and white is {:.3g}", range.low, range.high));
  }
  const auto picture = [&](int row) {
    cv::Mat pixels = strip(row);
    if (image.quantity == Quantity::rgb) return pixels;
    cv::Mat grey = grey_picture(pixels, range);
    return image.quantity == Quantity::amplitude ? grey.setTo(UINT8_MAX, is_unscanned(pixels)) : grey;
  };
  write_png(image.size, image.pixel_size_m, picture, [&](std::string_view bytes) { file.write(bytes); });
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
  const std::vector<ResultFile> views = exported_views(source, options, ending != ".png" && ending != ".svs");
  OutputFile file(output, options.overwrite);
  const ExportedImage image = describe(source, views, options, area, ending == ".svs");
  if (ending == ".png") {
    export_png(image, file, run);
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
