#include "stitch/assemble.hpp"

#include "io/exports/result_writer.hpp"
#include "optics/zernike.hpp"
#include "stitch/depth_maps.hpp"
#include "stitch/verdict.hpp"
#include "store/preview.hpp"
#include "store/tile_record.hpp"
#include "support/fail.hpp"
#include "support/numbers.hpp"
#include "support/option_table.hpp"

namespace arcfpm {
namespace {

/// Returns each tile's longest period of phase.
std::vector<float> write_tile_table(const h5::Node& file, const TileStore& store, const Layout& layout) {
  const h5::Node group = file.make_group("tiles");
  const int per_stack = layout.grid.count();
  const int count = layout.tile_count();
  std::vector<int> origins;
  std::vector<int> statuses;
  std::vector<float> zernike;
  std::vector<float> held_out;
  std::vector<float> periods;
  std::vector<std::vector<float>> histories;
  std::map<int, h5::Node> pupils;
  std::vector<double> nas(layout.channels());
  for (int channel = 0; channel < length(nas); ++channel)
    nas[channel] = illumination_of(layout.info, channel, layout.pose).na();
  for (int key = 0; key < count; ++key) {
    TileRecord record = read_tile(store, key, false);
    const int channel = key / per_stack % layout.channels();
    const int position = key / per_stack / layout.channels();
    const cv::Rect tile = layout.grid.tile(key % per_stack);
    origins.insert(origins.end(), {tile.x, tile.y});
    statuses.push_back(static_cast<int>(record.status));
    zernike.insert(zernike.end(), record.zernike.begin(), record.zernike.end());
    const double levelled_m = kLevelledPeriod * layout.info.channels[channel].wavelength_m / nas[channel];
    periods.push_back(
        static_cast<float>(std::min(record.longest_period_m, layout.glass_levelling ? levelled_m : 1)));
    histories.push_back(record.history);
    held_out.push_back(static_cast<float>(record.held_out_misfit.value_or(NAN)));
    const ComplexImage own = as_square(record.pupil);
    if (own.empty()) continue;
    if (!pupils.contains(channel)) {
      pupils.emplace(channel,
                     group.make_array(fmt::format("pupil_{}", channel), h5::Type::complex64,
                                      h5::shape_of(layout.positions(), per_stack, own.rows, own.rows)));
    }
    // A field that has learned another NA has another window.
    const int side = static_cast<int>(pupils.at(channel).shape().back());
    const int margin = std::max(0, side - own.rows) / 2;
    ComplexImage pupil;
    cv::copyMakeBorder(own, pupil, margin, margin, margin, margin, cv::BORDER_REPLICATE);
    pupil = pupil(inset({{0, 0}, pupil.size()}, (pupil.rows - side) / 2)).clone();
    pupils.at(channel).write(h5::shape_of(position, key % per_stack, 0, 0), h5::shape_of(1, 1, side, side),
                             h5::Type::complex64, pupil.data);
  }
  const std::size_t passes =
      std::max<std::size_t>(1, std::ranges::max(histories, {}, &std::vector<float>::size).size());
  std::vector<float> padded(passes * count, NAN);
  for (int key = 0; key < count; ++key) std::ranges::copy(histories[key], &padded[key * passes]);

  const auto shape = [&](auto... last) {
    return h5::shape_of(layout.positions(), layout.channels(), per_stack, last...);
  };
  group.set("size_px", layout.grid.size);
  group.put("origin_px", shape(2), origins.data());
  group.put("status", shape(), statuses.data());
  group.put("zernike_rad", shape(kZernikeCount), zernike.data());
  group.put("residual_history", shape(passes), padded.data());
  if (!layout.options.at("skip_leds").empty()) group.put("held_out_misfit", shape(), held_out.data());
  group.put("longest_phase_period_m", shape(), periods.data());
  return periods;
}

void announce(const Quality& quality, Run& run) {
  if (quality.verdict == Grade::unknown) return;
  std::string text = "verdict: " + verdict_in_words(quality);
  if (quality.resolution_m > 0)
    text += fmt::format(", with periods down to {:.2f} um resolved", quality.resolution_m * 1e6);
  for (const std::string& reason : quality.reasons) text += "\n  - " + reason;
  if (quality.verdict == Grade::good) {
    run.info(text);
  } else {
    run.warn(text);
  }
}

}  // namespace

Quality assemble(const TileStore& store, const Layout& layout, Provenance provenance, const fs::path& path,
                 Run& run) {
  const h5::Node file = h5::Node::create(path);
  std::optional<Mosaic> joined;
  std::vector<float> periods;
  side_by_side({[&] { joined.emplace(store, layout, run); },
                [&] {
                  periods = write_tile_table(file, store, layout);
                  if (store.has(kPreviewKey)) write_preview(file, store.read(kPreviewKey, false).notes);
                }});
  const Mosaic& mosaic = joined.value();
  const Quality quality = judge_result(store, layout, mosaic, file);
  // What nine tenths of the tiles reach.
  ResultInfo info{mosaic.size().height,
                  mosaic.size().width,
                  layout.pixel_size_m(),
                  layout.info.channels,
                  layout.pose,
                  quantile(periods, 0.1),
                  quality,
                  layout.is_preview()};
  if (const Layering& layering = layout.layering; !layering.is_thin()) {
    const double middle_m = middle_plane_m(store, layout);
    write_depth_map(file, store, layout, mosaic);
    info.medium_index = layering.index;
    for (int plane = 0; plane < layout.planes(); ++plane)
      info.planes_m.push_back(middle_m + 1e-3 * (plane * layering.spacing_mm - layering.depth_mm() / 2));
  }
  if (info.longest_phase_period_m > 0) {
    run.info(fmt::format("phase can be trusted up to periods of {:.0f} um; slower phase is too weak",
                         info.longest_phase_period_m * 1e6));
  }
  // So many rows stay in the cache through all steps of their rendering.
  constexpr int kStripRows = 64;
  write_result_image(
      file, info,
      {[&](int channel, const cv::Rect& area) { return mosaic.render(channel, area); }, kStripRows}, run);
  write_result_planes(
      file, info,
      [&](int plane) {
        return Renderer{
            [&, plane](int channel, const cv::Rect& area) { return mosaic.render(channel, area, plane); },
            kStripRows};
      },
      run);
  file.put("field_origins_px", h5::shape_of(layout.positions(), layout.channels(), 2),
           mosaic.origins()[0].data());
  if (info.is_preview) write_focus_map(file, store, layout, mosaic);
  file.set("options", dump_json(layout.options));
  file.set("layout", dump_json(layout_to_json(layout)));
  file.set("digests", dump_json(stack_digests(store, 0, layout.tile_count(), layout.grid.count())));
  absorb(provenance, provenance_to_json({.warnings = run.warnings(), .seconds = run.seconds()}));
  file.set("provenance", dump_json(provenance_to_json(provenance)));
  file.flush();
  announce(info.quality, run);
  return info.quality;
}

}  // namespace arcfpm
