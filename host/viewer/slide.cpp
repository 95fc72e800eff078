#include "viewer/slide.hpp"

#include "io/containers/image_file.hpp"
#include "io/exports/result_format.hpp"
#include "support/fail.hpp"
#include "support/numbers.hpp"
#include "support/option_table.hpp"

namespace arcfpm {
namespace {

constexpr int kViewTile = 256;
constexpr int kMapSide = 2048;
constexpr int kMostProfilePoints = 512;

}  // namespace

ViewedSlide::ViewedSlide(const fs::path& path, const fs::path& input, Run& run) : result(path) {
  if (result.file.has_attribute("layout") && result.file.has("tiles") && result.file.has("field_origins_px"))
    maps_.emplace(result);
  if (!maps_ && !input.empty()) refuse(path, "does not say where its fields lie; leave --input out");
  if (maps_) open_input(input, run);
}

void ViewedSlide::open_input(const fs::path& input, Run& run) {
  if (!input.empty()) {
    raw_.emplace(Dataset::open(input), *maps_, run);
    return;
  }
  // The bare name only, whatever the result claims.
  const fs::path name =
      fs::path(result.file.has_attribute("provenance") ? result.json("provenance").value("input", "") : "")
          .filename();
  for (const fs::path& candidate : {result.file.path().parent_path() / name, name}) {
    if (std::error_code ignored; raw_ || !fs::is_regular_file(candidate, ignored)) continue;
    try {
      raw_.emplace(Dataset::open(candidate), *maps_, run);
    } catch (const InputError& error) {
      run.warn(error.what());
    }
  }
  if (!raw_) run.info("to compare with the raw frames, name the data set with --input");
}

int ViewedSlide::map_factor() const { return shrink_factor(result.info, kMapSide); }

Json ViewedSlide::description() const {
  const ResultInfo& info = result.info;
  std::vector<std::string> channels(info.channels.size());
  std::ranges::transform(info.channels, channels.begin(), label_of);
  std::vector<std::string> quantities;
  const auto offer = [&](Quantity quantity, bool offered) {
    if (offered) quantities.push_back(name_of(quantity));
  };
  offer(Quantity::rgb, channels.size() == 3);
  offer(Quantity::amplitude, true);
  offer(Quantity::unwrapped_phase, result.has_turns());
  offer(Quantity::optical_path, result.has_turns());
  offer(Quantity::phase, true);
  return {{"name", result.file.path().filename().string() + (info.is_preview ? " (preview)" : "")},
          {"width", info.cols},
          {"height", info.rows},
          {"pixel_um", info.pixel_size_m * 1e6},
          {"tile", kViewTile},
          {"levels", result.level_within(kViewTile) + 1},
          {"channels", channels},
          {"quantities", quantities},
          {"quality", quality_to_json(info.quality)},
          {"map_factor", maps_ ? map_factor() : 0},
          {"has_verdict_map", result.file.has(kVerdictMap)},
          {"planes_m", info.planes_m},
          {"raw", raw_.has_value()}};
}

const ColourPicture& ViewedSlide::colour() const {
  const std::lock_guard lock(mutex_);
  if (!colour_) colour_.emplace(result);
  return *colour_;
}

DisplayRange ViewedSlide::range(const ViewedLayer& layer) const {
  return layer.quantity == Quantity::rgb ? DisplayRange{0, 1}
                                         : display_range(result, layer.quantity, layer.channel);
}

std::string ViewedSlide::tile(const ViewedLayer& layer, int level, const cv::Point& index,
                              const DisplayRange& range) const {
  const cv::Rect whole = result.area_at(std::clamp(level, 0, result.level_within(kViewTile)));
  if (level < 0 || level > result.level_within(kViewTile) || (layer.raw && !raw_) ||
      !(range.high > range.low) ||
      !cv::Rect(0, 0, divide_up(whole.width, kViewTile), divide_up(whole.height, kViewTile)).contains(index))
    fail("there is no such tile");
  const cv::Rect part = cv::Rect(index * kViewTile, cv::Size(kViewTile, kViewTile)) & whole;
  const auto values = [&](Quantity quantity, int channel) {
    return layer.raw ? raw_->amplitude(channel, level, part)
                     : result.in_plane(layer.plane).reduced(quantity, channel, level, part);
  };
  cv::Mat picture =
      layer.quantity == Quantity::rgb
          ? colour().compose([&](int channel) { return values(Quantity::amplitude, channel); }, range)
          : cv::Mat(grey_picture(values(layer.quantity, layer.channel), range));
  cv::copyMakeBorder(picture, picture, 0, kViewTile - part.height, 0, kViewTile - part.width,
                     cv::BORDER_CONSTANT);
  return encode_png(picture);
}

Json ViewedSlide::values(const cv::Point& pixel, std::optional<int> plane) const {
  const ResultFile shown = result.in_plane(plane);
  const cv::Size cells = result.depth_map_size();
  Json all = Json::array();
  for (int channel = 0; channel < length(result.info.channels); ++channel) {
    Json own = Json::object();
    for (const Quantity quantity :
         {Quantity::amplitude, Quantity::phase, Quantity::unwrapped_phase, Quantity::optical_path}) {
      if (quantity == Quantity::amplitude || quantity == Quantity::phase || result.has_turns())
        own[name_of(quantity)] = shown.read(quantity, channel, {pixel, cv::Size(1, 1)})(0);
    }
    const cv::Point cell(floor_to_int((pixel.x + 0.5) * cells.width / result.info.cols),
                         floor_to_int((pixel.y + 0.5) * cells.height / result.info.rows));
    if (!cells.empty()) own["depth"] = result.depths(channel, {cell, cv::Size(1, 1)})(0);
    all.push_back(own);
  }
  return all;
}

Json ViewedSlide::profile(const ViewedLayer& layer, const cv::Point& from, const cv::Point& to) const {
  if (!result.area().contains(from) || !result.area().contains(to)) fail("the line leaves the image");
  const int steps =
      std::min(kMostProfilePoints - 1, std::max(std::abs(to.x - from.x), std::abs(to.y - from.y)));
  const ResultFile shown = result.in_plane(layer.plane);
  std::vector<float> along;
  for (int i = 0; i <= steps; ++i) {
    const cv::Point pixel = from + cv::Point(cv::Point2d(to - from) * i / std::max(1, steps));
    along.push_back(shown.read(layer.quantity, layer.channel, {pixel, cv::Size(1, 1)})(0));
  }
  return {{"length_um", cv::norm(to - from) * result.info.pixel_size_m * 1e6}, {"values", along}};
}

TileMap ViewedSlide::map(MapKind kind, int channel) const {
  if (!maps_) fail("this result has no maps");
  if (kind == MapKind::verdict) {
    const std::optional<TileMap> marks = maps_->verdict(channel, map_factor());
    if (!marks) fail("this result has no map of its verdict");
    return *marks;
  }
  return kind == MapKind::focus ? maps_->focus(channel, map_factor()) : maps_->quality(channel, map_factor());
}

}  // namespace arcfpm
