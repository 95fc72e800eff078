#include "io/containers/image_file.hpp"
#include "io/exports/ome_tiff.hpp"
#include "report/pictures.hpp"
#include "support/fail.hpp"
#include "support/numbers.hpp"
#include "support/option_table.hpp"
#include "support/text.hpp"

namespace arcfpm {
namespace {

constexpr double kMaxPngPixels = 1 << 26;

ExportedImage describe(const ResultFile& result, const ExportOptions& options) {
  const ResultInfo& info = result.info;
  ExportedImage image{result.file.path().stem().string() + " " + name_of(options.quantity),
                      result.area().size(),
                      info.pixel_size_m,
                      options.quantity,
                      info.channels,
                      {}};
  if (options.channel < -1 || options.channel >= length(info.channels))
    refuse(result.file.path(), "has no channel {}; they count from 0 to {}", options.channel,
           info.channels.size() - 1);
  const int first = std::max(0, options.channel);
  if (options.channel >= 0 || options.quantity == Quantity::rgb) image.channels = {info.channels[first]};
  if (options.quantity == Quantity::rgb) {
    image.read = [&result, colour = ColourPicture(result)](int /*plane*/, const cv::Rect& area) {
      return colour.compose([&](int channel) { return result.read(Quantity::amplitude, channel, area); });
    };
  } else {
    image.read = [&result, first, quantity = options.quantity](int plane, const cv::Rect& area) {
      return result.read(quantity, first + plane, area);
    };
  }
  return image;
}

}  // namespace

void export_image(const fs::path& result, const fs::path& output, const ExportOptions& options,
                  const Job& job) {
  Run run(job);
  require_distinct(result, output);
  const std::string ending = lowercase(output.extension().string());
  if (ending != ".png" && ending != ".tif" && ending != ".tiff")
    refuse(output, "must end in .ome.tif or .png");
  const ResultFile source(result);
  if (ending == ".png" && static_cast<double>(source.info.rows) * source.info.cols > kMaxPngPixels) {
    refuse(result, "has {}x{} pixels, too many for a PNG; export it as .ome.tif", source.info.cols,
           source.info.rows);
  }
  OutputFile file(output, options.overwrite);
  const ExportedImage image = describe(source, options);
  if (ending == ".png") {
    cv::Mat pixels = image.read(0, source.area());
    if (options.quantity != Quantity::rgb) {
      const DisplayRange range = display_range(pixels, options.quantity);
      run.info(fmt::format("black is {:.3g} and white is {:.3g}", range.low, range.high));
      pixels = grey_picture(pixels, range);
    }
    file.write(encode_png(pixels, image.pixel_size_m));
  } else {
    write_ome_tiff(image, file.partial(), file.folder(), run);
  }
  file.commit();
}

}  // namespace arcfpm
