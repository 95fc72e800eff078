#include "report/tile_maps.hpp"

#include <fmt/format.h>

#include <opencv2/imgproc.hpp>

#include "io/exports/result_format.hpp"
#include "optics/zernike.hpp"
#include "support/fail.hpp"
#include "support/numbers.hpp"

namespace arcfpm {
namespace {

cv::Mat1b has_value(const cv::Mat1f& values) { return values > -HUGE_VALF; }

cv::Mat in_colours(const cv::Mat1f& values, const DisplayRange& range) {
  return coloured(grey_picture(values, range), cv::COLORMAP_VIRIDIS)
      .setTo(cv::Scalar::all(200), ~has_value(values));
}

}  // namespace

TileMaps::TileMaps(const ResultFile& result)
    : layout(layout_from_json(result.json("layout"), result.file.path())),
      result_(&result),
      origins_(result.file.child("field_origins_px").values()) {}

cv::Rect TileMaps::placed(const cv::Rect& camera_area, int position) const {
  const std::size_t at = 2 * volume(position, layout.channels());
  const cv::Point origin(round_to_int(origins_.at(at)), round_to_int(origins_.at(at + 1)));
  return {(camera_area.tl() - layout.grid.area.tl()) * layout.upsampling + origin,
          camera_area.size() * layout.upsampling};
}

cv::Mat1f TileMaps::rows_of(const char* name, int position, int channel) const {
  const h5::Node array = result_->file.child("tiles").child(name);
  h5::Shape count = array.shape();
  h5::Shape start(count.size(), 0);
  start.at(0) = position;
  start.at(1) = channel;
  count[0] = count[1] = 1;
  cv::Mat1f rows(static_cast<int>(count.at(2)), count.size() > 3 ? static_cast<int>(count[3]) : 1);
  array.read(start, count, h5::Type::f32, rows.data);
  return rows;
}

cv::Mat1f TileMaps::painted(const char* name, int channel, int factor,
                            const std::function<double(const cv::Mat1f&, TileStatus)>& value) const {
  cv::Mat1f map(divide_up(result_->info.rows, factor), divide_up(result_->info.cols, factor), NAN);
  for (int position = 0; position < layout.positions(); ++position) {
    const cv::Mat1f rows = rows_of(name, position, channel);
    const cv::Mat1f statuses = rows_of("status", position, channel);
    for (int tile = 0; tile < layout.grid.count(); ++tile) {
      const cv::Rect area = placed(layout.grid.own_part(tile), position);
      map(cv::Rect(area.tl() / factor, area.size() / factor + cv::Size(1, 1)) &
          cv::Rect({0, 0}, map.size())) =
          static_cast<float>(
              value(rows.row(tile), static_cast<TileStatus>(round_to_int(statuses.row(tile)(0)))));
    }
  }
  return map;
}

TileMap TileMaps::quality(int channel, int factor) const {
  constexpr double kDiverged = 1;
  const cv::Mat1f misfits =
      painted("residual_history", channel, factor, [](const cv::Mat1f& history, TileStatus status) {
        double last = NAN;
        for (int pass = 0; pass < history.cols && std::isfinite(history(pass)); ++pass)
          last = std::clamp<double>(std::log10(history(pass)), kLowestMisfit, 0);
        return status == TileStatus::retried || status == TileStatus::failed ? kDiverged : last;
      });
  return {
      in_colours(misfits, {kLowestMisfit, -1}).setTo(cv::Scalar(230, 0, 0), misfits == kDiverged),
      "Final misfit, from 0.0001 (violet) to 0.1 (yellow). Red tiles diverged; grey ones were not solved."};
}

std::optional<TileMap> TileMaps::verdict(std::optional<int> channel, int factor) const {
  if (!result_->file.has(kVerdictMap)) return std::nullopt;
  const auto read = [&](const char* name) {
    const h5::Node array = result_->file.child(name);
    const h5::Shape shape = array.shape();
    if (shape.size() != 3 || shape[1] > static_cast<hsize_t>(result_->info.rows) ||
        shape[2] > static_cast<hsize_t>(result_->info.cols))
      refuse(result_->file.path(), "its /{} is damaged; reconstruct it again", name);
    cv::Mat1b map(static_cast<int>(shape[1]), static_cast<int>(shape[2]), uchar{0});
    cv::Mat1b own(map.size());
    for (int i = channel.value_or(0); i <= channel.value_or(layout.channels() - 1); ++i) {
      array.read(h5::shape_of(i, 0, 0), h5::shape_of(1, map.rows, map.cols), h5::Type::u8, own.data);
      own.copyTo(map, own > map);
    }
    const cv::Size size(divide_up(result_->info.cols, factor), divide_up(result_->info.rows, factor));
    // No mark may fall between the picture's pixels.
    cv::dilate(map, map, cv::Mat1b::ones(divide_up(map.rows, size.height), divide_up(map.cols, size.width)));
    cv::resize(map, map, size, 0, 0, cv::INTER_NEAREST_EXACT);
    return map;
  };
  const cv::Mat1b both = read(kVerdictMap);
  const cv::Mat1b amplitude = read(kAmplitudeVerdictMap);
  cv::Mat picture(both.size(), CV_8UC3, cv::Scalar::all(255));
  picture.setTo(cv::Scalar(86, 180, 233), both > 0)
      .setTo(cv::Scalar(240, 200, 0), amplitude == 1)
      .setTo(cv::Scalar(213, 40, 0), amplitude > 1);
  return TileMap{picture,
                 "Yellow places are doubtful and red ones poor. In blue ones only the phase is in doubt, or "
                 "has no light behind it."};
}

TileMap TileMaps::focus(int channel, int factor) const {
  const Microscope microscope = illumination_of(layout.info, channel, layout.pose).microscope();
  const cv::Mat1f distances =
      painted("zernike_rad", channel, factor, [&](const cv::Mat1f& terms, TileStatus status) {
        return layout.is_preview() && status == TileStatus::empty
                   ? NAN
                   : 1e3 * defocus_distance(terms.col(kDefocusTerm)(0), microscope.na,
                                            microscope.wavelength_mm);
      });
  DisplayRange range{0, 0};
  cv::minMaxLoc(distances, &range.low, &range.high, nullptr, nullptr, has_value(distances));
  range = {std::floor(range.low), std::floor(range.high) + 1};
  return {in_colours(distances, range), fmt::format("The specimen's distance from focus, away from the LEDs: "
                                                    "from {:.0f} (violet) to {:.0f} um (yellow).",
                                                    range.low, range.high)};
}

}  // namespace arcfpm
