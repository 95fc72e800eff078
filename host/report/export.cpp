#include <sys/stat.h>

#include <opencv2/imgproc.hpp>

#include "io/containers/image_file.hpp"
#include "io/datasets/identifiers.hpp"
#include "io/exports/dicom_slide.hpp"
#include "report/brightfield.hpp"
#include "report/png_export.hpp"
#include "store/layout.hpp"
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

enum class Format { png, ome_tiff, ome_zarr, svs, dicom };

Format format_of(const fs::path& output) {
  const std::map<std::string, Format> by_ending{{".png", Format::png},       {".tif", Format::ome_tiff},
                                                {".tiff", Format::ome_tiff}, {".zarr", Format::ome_zarr},
                                                {".svs", Format::svs},       {".dcm", Format::dicom}};
  const auto found = by_ending.find(lowercase(output.extension().string()));
  if (found == by_ending.end()) refuse(output, "must end in .ome.tif, .ome.zarr, .svs, .dcm or .png");
  return found->second;
}

/// Nothing that was asked for is dropped in silence.
void require_suitable(const ExportOptions& options, Format format, const fs::path& output) {
  const auto only_for = [&](bool is_asked, bool is_possible, const char* flags, const char* what) {
    if (is_asked && !is_possible) refuse(output, "{} only for {}; leave that out", flags, what);
  };
  if ((format == Format::svs || format == Format::dicom) && !is_picture(options.quantity) &&
      options.quantity != Quantity::amplitude)
    refuse(output, "can hold only a picture of the amplitude; export the phase as .ome.tif or .ome.zarr");
  const bool shows_values = options.colour_bar || options.colour_map != ColourMap::grey;
  only_for(shows_values || options.scale_bar || !options.contrast.empty(), format == Format::png,
           "--contrast, --colour-map and the bars are", "a PNG");
  only_for(shows_values, !is_picture(options.quantity), "--colour-map and --colour-bar are",
           "an amplitude or a phase");
  only_for(options.brightfield_na != 0, options.quantity == Quantity::brightfield, "--brightfield-na is",
           "--quantity brightfield");
  bool is_filed = options.lossless;
  for_each_identifier(options.identifiers,
                      [&](const char* /*name*/, const std::string& text, const char* /*help*/) {
                        is_filed = is_filed || !text.empty();
                      });
  only_for(is_filed, format == Format::dicom, "--lossless and identifiers are", "DICOM (.dcm)");
  validate(options.identifiers, output);
  const std::vector<double>& ends = options.contrast;
  if (!ends.empty() && !(ends.size() == 2 && ends[0] < ends[1] && std::isfinite(ends[1] - ends[0])))
    refuse(output, "--contrast takes a low and a higher value, like 0,1.2");
  if (options.plane != -1 && options.all_in_focus) fail("give --plane or --all-in-focus, not both");
}

/// The result with the focus on each z of an export.
std::vector<ResultFile> exported_views(const ResultFile& result, const ExportOptions& options,
                                       Format format) {
  if (options.plane != -1) return {result.in_plane(options.plane)};
  if (format == Format::png || format == Format::svs || options.all_in_focus || result.info.planes_m.empty())
    return {result};
  std::vector<ResultFile> views;
  views.reserve(result.info.planes_m.size());
  for (int plane = 0; plane < length(result.info.planes_m); ++plane) views.push_back(result.in_plane(plane));
  return views;
}

/// Without the verdict's reasons, which name the user's files.
Facts facts_of(const ResultFile& result, const ExportOptions& options) {
  const Quality& quality = result.info.quality;
  return {{"verdict", result.verdict()},
          {"arcfpm_version", version()},
          {"amplitude_verdict", name_of(quality.amplitude_verdict)},
          {"phase_verdict", name_of(quality.phase_verdict)},
          {"quantity", name_of(options.quantity)}};
}

/// An area of a result, as its format's writer wants it.
class Export {
 public:
  /// The references must outlive it.
  Export(const ResultFile& result, const ExportOptions& options, Format format)
      : result_(result),
        options_(options),
        area_(exported_area(result, options.region)),
        views_(exported_views(result, options, format)),
        image_{result.file.path().stem().string() + " " + name_of(options.quantity),
               area_.size(),
               result.info.pixel_size_m,
               format == Format::svs || is_picture(options.quantity) ? Quantity::rgb : options.quantity,
               result.info.channels,
               {},
               area_.tl()} {
    const ResultInfo& info = result.info;
    image_.facts = facts_of(result, options);
    if (views_.size() > 1) image_.z_m = info.planes_m;
    if (options.channel >= 0 || image_.quantity == Quantity::rgb)
      image_.channels = {info.channels[first_channel()]};
    if (options.quantity == Quantity::brightfield) {
      read_brightfield();
    } else if (image_.quantity == Quantity::rgb) {
      read_amplitudes_as_picture();
    } else {
      image_.read = [this, channels = length(image_.channels)](int plane, const cv::Rect& part) {
        return views_[plane / channels].read(options_.quantity, first_channel() + plane % channels,
                                             part + area_.tl());
      };
    }
  }
  Export(const Export&) = delete;
  Export& operator=(const Export&) = delete;

  [[nodiscard]] const ExportedImage& image() const { return image_; }

  [[nodiscard]] std::vector<DisplayRange> ranges() const {
    std::vector<DisplayRange> all;
    for (int i = 0; i < length(image_.channels) && image_.quantity != Quantity::rgb; ++i)
      all.push_back(display_range(result_, image_.quantity, first_channel() + i));
    return all;
  }

  [[nodiscard]] DicomSlide dicom_slide() const {
    const fs::path& path = result_.file.path();
    struct stat status {};
    if (stat(path.c_str(), &status) != 0) refuse(path, "has gone while it was read; put it back");
    const std::optional<Layout> layout = layout_in(result_.file);
    const bool is_fused = views_.size() == 1 && options_.plane == -1;
    return {completed(options_.identifiers, layout ? layout->info.identifiers : Identifiers()),
            fmt::format("FPM {}, verdict {}", name_of(options_.quantity), result_.verdict()),
            options_.lossless,
            brightfield_ ? brightfield_->na() : 0,
            result_.area().size(),
            is_fused ? result_.info.planes_m : std::vector<double>(),
            status.st_mtime};
  }

 private:
  [[nodiscard]] int first_channel() const { return std::max(0, options_.channel); }

  void read_brightfield() {
    const BrightfieldPicture& picture =
        brightfield_.emplace(result_, options_.brightfield_na,
                             options_.channel >= 0 ? std::optional(options_.channel) : std::nullopt);
    image_.facts.emplace_back("brightfield_na", fmt::format("{}", picture.na()));
    image_.facts.emplace_back("colour_space", "sRGB");
    image_.read = [this, &picture](int plane, const cv::Rect& part) {
      return picture.render(views_[plane], part + area_.tl(), 0, picture_range());
    };
  }

  /// In colour for three channels, and else grey.
  void read_amplitudes_as_picture() {
    const bool grey =
        options_.quantity != Quantity::rgb && (options_.channel >= 0 || result_.info.channels.size() != 3);
    image_.read = [this, colour = grey ? ColourPicture(result_, first_channel()) : ColourPicture(result_)](
                      int plane, const cv::Rect& part) {
      cv::Mat1b unscanned = cv::Mat1b::zeros(part.size());
      cv::Mat picture = colour.compose(
          [&](int channel) {
            cv::Mat1f amplitude = views_[plane].read(Quantity::amplitude, channel, part + area_.tl());
            unscanned |= is_unscanned(amplitude);
            return amplitude;
          },
          picture_range());
      return picture.setTo(cv::Scalar::all(UINT8_MAX), unscanned);
    };
  }

  [[nodiscard]] DisplayRange picture_range() const {
    return options_.contrast.empty() ? DisplayRange{0, 1}
                                     : DisplayRange{options_.contrast[0], options_.contrast[1]};
  }

  const ResultFile& result_;
  const ExportOptions& options_;
  cv::Rect area_;
  std::vector<ResultFile> views_;
  std::optional<BrightfieldPicture> brightfield_;
  ExportedImage image_;
};

void export_dicom(const Export& exported, const fs::path& output, bool overwrite, Run& run) {
  const DicomSlide slide = exported.dicom_slide();
  OutputFolder folder(output, overwrite, is_exported_dicom_file);
  if (slide.identifiers.slide_id.empty() || slide.identifiers.specimen_id.empty())
    run.info("the slide or the specimen is filed as UNKNOWN; name them with --slide-id and --specimen-id");
  if (exported.image().z_count() > 1)
    run.info("OpenSlide reads no DICOM with several planes; for it, export with --all-in-focus");
  write_dicom(exported.image(), slide, folder.partial(), run);
  folder.commit();
}

}  // namespace

void export_image(const fs::path& result, const fs::path& output, const ExportOptions& options,
                  const Job& job) {
  Run run(job);
  require_distinct(result, output);
  // A shell completes a folder's name with a slash.
  const fs::path target = output.has_filename() ? output : output.parent_path();
  const Format format = format_of(target);
  ExportOptions chosen = options;
  if (format == Format::dicom && options.quantity == Quantity::amplitude)
    chosen.quantity = Quantity::brightfield;
  require_suitable(chosen, format, output);
  const ResultFile source(result);
  if (options.channel < -1 || options.channel >= length(source.info.channels))
    refuse(result, "has no channel {}; they count from 0 to {}", options.channel,
           source.info.channels.size() - 1);
  if (const fs::path within = resolved(result).lexically_relative(resolved(target));
      !within.empty() && *within.begin() != "..")
    refuse(target, "holds the result itself; choose another name for the output");
  const Export exported(source, chosen, format);
  const ExportedImage& image = exported.image();
  if (format == Format::dicom) return export_dicom(exported, target, options.overwrite, run);
  if (format == Format::ome_zarr) {
    OutputFolder folder(target, options.overwrite, is_exported_zarr_file);
    write_ome_zarr(image, exported.ranges(), folder.partial(), run);
    return folder.commit();
  }
  if (format == Format::png && static_cast<double>(image.size.width) * image.size.height > kMaxPngPixels)
    refuse(result, "{}x{} pixels are too many for a PNG; export a --region, or all as .ome.tif",
           image.size.width, image.size.height);
  OutputFile file(output, options.overwrite);
  if (format == Format::png) {
    export_png(image, options, file, run);
  } else {
    (format == Format::svs ? write_svs : write_ome_tiff)(image, file.partial(), file.folder(), run);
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
