#include <opencv2/core.hpp>

#include "io/exports/result_file.hpp"
#include "io/exports/result_format.hpp"
#include "io/exports/result_writer.hpp"
#include "optics/illumination.hpp"
#include "stitch/phase_graph.hpp"
#include "store/layout.hpp"
#include "support/fail.hpp"
#include "support/files.hpp"
#include "support/numbers.hpp"
#include "support/transform.hpp"

namespace arcfpm {
namespace {

/// By the angular spectrum, on a block with a halo wide enough for the light that leaves and enters it.
ComplexImage propagated(const ResultFile& source, int channel, const cv::Rect& area, int halo,
                        double distance_m) {
  const cv::Rect padded(area.x - halo, area.y - halo, cv::getOptimalDFTSize(area.width + 2 * halo),
                        cv::getOptimalDFTSize(area.height + 2 * halo));
  ComplexImage field = source.field(channel, padded);
  const double wavelength = source.info.channels[channel].wavelength_m;
  const Vec2 resolution = Vec2(1.0 / field.cols, 1.0 / field.rows) * wavelength / source.info.pixel_size_m;
  transform_2d(field, field, cv::DFT_SCALE);
  for (int row = 0; row < field.rows; ++row) {
    for (int col = 0; col < field.cols; ++col) {
      const Vec2 direction =
          resolution.cwiseProduct(Vec2(signed_frequency(col, field.cols), signed_frequency(row, field.rows)));
      field(row, col) *=
          Complex(std::polar(1.0, defocus_phase(direction.squaredNorm(), distance_m, wavelength)));
    }
  }
  transform_2d(field, field, cv::DFT_INVERSE);
  return field(area - padded.tl());
}

}  // namespace

void refocus(const fs::path& result, const fs::path& output, double distance_m, bool overwrite,
             const Job& job) {
  Run run(job);
  require_distinct(result, output);
  const ResultFile source(result);
  const Layout layout = layout_from_json(source.json("layout"), result);
  if (!layout.layering.is_thin())
    refuse(result, "is in focus at every depth; for one of them, export a --plane");
  const double steepest = std::min(0.95, illumination_of(layout.info, 0, layout.pose).synthetic_na());
  const double pixels_per_metre = std::tan(std::asin(steepest)) / source.info.pixel_size_m;
  constexpr double kMaxHalo = 1024;
  if (!(std::abs(distance_m) * pixels_per_metre <= kMaxHalo)) {
    refuse(result, "can be refocused by at most {:.0f} um, not {:g} um; check the unit",
           kMaxHalo / pixels_per_metre * 1e6, distance_m * 1e6);
  }
  const int halo = ceil_to_int(std::abs(distance_m) * pixels_per_metre) + 32;
  OutputFile partial(output, overwrite);
  {
    const h5::Node file = h5::Node::create(partial.partial());
    write_result_image(file, source.info, {[&](int channel, const cv::Rect& area) {
                         return propagated(source, channel, area, halo, distance_m);
                       }},
                       run);
    for (const char* name : {"tiles", "field_origins_px", "preview", kVerdictMap, kAmplitudeVerdictMap}) {
      if (source.file.has(name)) source.file.copy_to(name, file);
    }
    for (const char* name : {"options", "layout", "provenance"}) file.set(name, source.file.text(name));
    file.set("refocus_m",
             distance_m + (source.file.has_attribute("refocus_m") ? source.file.number("refocus_m") : 0));
    file.flush();
  }
  partial.commit();
}

}  // namespace arcfpm
