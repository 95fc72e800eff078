#include "store/layout.hpp"

#include "io/containers/limits.hpp"
#include "io/datasets/dataset_contents.hpp"
#include "support/numbers.hpp"
#include "support/option_table.hpp"

namespace arcfpm {
namespace {

/// Calls visit(name, member) for the members that need no conversion.
template <class Info, class Visit>
void for_plain_members(Info& info, Visit visit) {
  visit("rows", info.rows);
  visit("cols", info.cols);
  visit("objective_na", info.objective_na);
  visit("magnification", info.magnification);
  visit("camera_pixel_m", info.camera_pixel_m);
  visit("led_height_m", info.led_height_m);
  visit("slide_thickness_m", info.slide_thickness_m);
  visit("slide_index", info.slide_index);
  visit("led_positions_m", info.led_positions_m);
  visit("stage_positions_m", info.stage_positions_m);
  visit("exposures", info.exposures);
}

template <class Options>
void record_options(Options options, Json& into) {
  for_each_option(options, [&]<class T>(const char* name, const T& value, const char* /*help*/) {
    if constexpr (std::is_enum_v<T>) {
      into[name] = name_of(value);
    } else if constexpr (std::is_same_v<T, Depth>) {
      if (!value.is_thin()) into[name] = value.is_automatic ? Json("auto") : Json(value.um);
    } else {
      into[name] = value;
    }
  });
}

void require_plausible(const Illumination& light) {
  for (int led = 0; led < light.led_count(); ++led) {
    if (light.led_of(led).depth <= 0)
      fail("the pose puts an LED at or past the sample; check its height and tilts");
  }
  if (light.synthetic_na() > 2.5)
    fail("the pose gives illumination angles beyond any optics; check pupil_curvature_per_mm");
}

PoseEstimate without_remarks(const PoseEstimate& estimate) {
  PoseEstimate bare{.pose = estimate.pose,
                    .objective_na = estimate.objective_na,
                    .led_offsets_mm = estimate.led_offsets_mm,
                    .instrument = estimate.instrument};
  std::ranges::transform(estimate.channels, std::back_inserter(bare.channels), without_remarks);
  return bare;
}

}  // namespace

std::vector<int> Layout::own_tiles(int position, int channel) const {
  const int first = first_key(position, channel);
  const int end = std::min(first + grid.count(), shard_start(shard[0] + 1, shard[1]));
  std::vector<int> tiles;
  for (int key = std::max(first, shard_start(shard[0], shard[1])); key < end; ++key)
    tiles.push_back(key - first);
  return tiles;
}

std::string Layout::name_of(int channel, int position) const {
  const int stack = position * channels() + channel;
  return stack_name(info, channel, position, stack < length(stack_files) ? stack_files[stack] : "");
}

cv::Rect area_of(const DatasetInfo& info, const ReconstructionOptions& options) {
  const std::vector<int>& region = options.region;
  return region.empty() ? cv::Rect(0, 0, info.cols, info.rows)
                        : cv::Rect(region[0], region[1], region[2], region[3]);
}

Recipe recipe_of(const ReconstructionOptions& options) {
  return without_steps(options.algorithm == Algorithm::baseline ? baseline_recipe() : Recipe(),
                       options.without);
}

Json result_options(const ReconstructionOptions& options) {
  Json all = Json::object();
  record_options(options, all);
  record_options(options.calibration, all);
  for (const char* harmless : {"backend", "resume", "overwrite", "keep_tiles"}) all.erase(harmless);
  if (!options.preview) all.erase("preview");
  if (!options.skip_planes) all.erase("skip_planes");
  all["pose"] = "auto";
  if (options.pose) all["pose"] = pose_to_json(without_remarks(*options.pose));
  return all;
}

Layout make_layout(const DatasetInfo& info, const PoseEstimate& pose, const ReconstructionOptions& options) {
  const Illumination light = illumination_of(info, finest_channel(info), pose);
  const cv::Rect area = area_of(info, options);
  for (int channel = 0; channel < length(info.channels); ++channel)
    require_plausible(illumination_of(info, channel, pose));
  Layout layout{.info = info,
                .pose = pose,
                .options = result_options(options),
                .grid = plan_tiles(light, area, options.tile_size),
                .upsampling = options.upsampling > 0 ? options.upsampling : natural_upsampling(light),
                .phase_ramps = recipe_of(options).phase_ramps,
                .glass_levelling = recipe_of(options).glass_levelling};
  for (int axis = 0; axis < 2; ++axis) {
    const auto [low, high] = std::ranges::minmax(info.stage_positions_m, {},
                                                 [&](const auto& position) { return position.at(axis); });
    const double side = (high.at(axis) - low.at(axis)) / layout.pixel_size_m() +
                        std::max(area.width, area.height) * layout.upsampling;
    if (side > kMaxResultSide)
      fail(
          "the result would be {:.0f} pixels across, over the limit of {:.0f}; check the stage positions' "
          "unit",
          side, kMaxResultSide);
  }
  if (layout.grid.size * layout.upsampling > 8192 ||
      static_cast<double>(layout.grid.count()) * layout.channels() * layout.positions() > 1 << 24) {
    fail(
        "tiles of {} pixels, upsampled {} times, are too large or too many; choose another tile size or "
        "upsampling",
        layout.grid.size, layout.upsampling);
  }
  return layout;
}

Json info_to_json(const DatasetInfo& info) {
  Json document = Json::object();
  for_plain_members(info, [&](const char* name, const auto& value) { document[name] = value; });
  for (const Channel& channel : info.channels)
    document["channels"].push_back({{"name", channel.name}, {"wavelength_m", channel.wavelength_m}});
  if (!info.patterns.empty()) document["patterns"] = info.patterns;
  if (info.dark_level) document["dark_level"] = *info.dark_level;
  if (info.saturation_level) document["saturation_level"] = *info.saturation_level;
  for_each_identifier(info.identifiers, [&](const char* name, const std::string& text, const char* /*help*/) {
    if (!text.empty()) document["identifiers"][name] = text;
  });
  return document;
}

DatasetInfo info_from_json(const Json& document) {
  DatasetInfo info;
  for_plain_members(info, [&](const char* name, auto& value) { document.at(name).get_to(value); });
  for (const Json& channel : document.at("channels"))
    info.channels.push_back({channel.at("name"), channel.at("wavelength_m")});
  if (document.contains("patterns")) document["patterns"].get_to(info.patterns);
  if (document.contains("dark_level")) info.dark_level = document["dark_level"].get<double>();
  if (document.contains("saturation_level"))
    info.saturation_level = document["saturation_level"].get<double>();
  for_each_identifier(info.identifiers, [&](const char* name, std::string& text, const char* /*help*/) {
    text = document.value("identifiers", Json::object()).value(name, "");
  });
  return info;
}

Json layout_to_json(const Layout& layout) {
  const cv::Rect& area = layout.grid.area;
  Json document{{"version", version()},
                {"input", layout.input},
                {"dataset", info_to_json(layout.info)},
                {"options", layout.options},
                {"pose", pose_to_json(layout.pose)},
                {"area", {area.x, area.y, area.width, area.height}},
                {"tile_size", layout.grid.size},
                {"tile_lefts", layout.grid.lefts},
                {"tile_tops", layout.grid.tops},
                {"upsampling", layout.upsampling},
                {"phase_ramps", layout.phase_ramps},
                {"glass_levelling", layout.glass_levelling},
                {"learned_at", layout.learned_at ? Json(*layout.learned_at) : Json()},
                {"lead", layout.lead ? Json(*layout.lead) : Json()},
                {"shard", layout.shard},
                {"file_stamps", layout.file_stamps},
                {"camera_frames", layout.camera_frames},
                {"stack_files", layout.stack_files},
                {"settled_at", layout.settled_at ? Json(*layout.settled_at) : Json()},
                {"learned_from", layout.learned_from},
                {"last_camera_frames", layout.last_camera_frames}};
  if (const auto& [count, spacing_mm, index] = layout.layering; count > 1)
    document["layers"] = {{"count", count}, {"spacing_mm", spacing_mm}, {"index", index}};
  return document;
}

std::optional<Layout> layout_in(const h5::Node& file) {
  if (!file.has_attribute("layout")) return std::nullopt;
  return layout_from_json(parse_json(file.text("layout"), file.path()), file.path());
}

Layout layout_from_json(const Json& document, const std::filesystem::path& path) {
  try {
    const auto area = document.at("area").get<std::array<int, 4>>();
    const TileGrid grid{cv::Rect(area[0], area[1], area[2], area[3]), document.at("tile_size"),
                        document.at("tile_lefts"), document.at("tile_tops")};
    Layout layout{info_from_json(document.at("dataset")),
                  pose_from_json(document.at("pose"), path),
                  document.at("options"),
                  document.at("input"),
                  grid,
                  document.at("upsampling"),
                  document.at("phase_ramps"),
                  document.at("shard"),
                  document.at("file_stamps"),
                  document.value("glass_levelling", false)};
    if (const Json at = document.value("learned_at", Json()); !at.is_null())
      layout.learned_at = at.get<int>();
    if (const Json at = document.value("lead", Json()); !at.is_null()) layout.lead = at.get<int>();
    layout.camera_frames = document.value("camera_frames", 0U);
    layout.last_camera_frames = document.value("last_camera_frames", 0U);
    layout.stack_files = document.value("stack_files", std::vector<std::string>());
    if (const Json at = document.value("settled_at", Json()); !at.is_null())
      layout.settled_at = at.get<int>();
    layout.learned_from = document.value("learned_from", std::vector<std::uint32_t>());
    if (const Json layers = document.value("layers", Json()); !layers.is_null())
      layout.layering = {layers.at("count"), layers.at("spacing_mm"), layers.at("index")};
    validate(layout.info, path);
    if (layout.layering.count < 1 || layout.layering.count > kMostLayers || grid.count() == 0 ||
        grid.area.empty() || grid.size < 1 || layout.upsampling < 1)
      refuse(path, "its tiles' description is damaged; reconstruct it again");
    return layout;
  } catch (const Json::exception& error) {
    refuse(path, "its description is damaged ({}); reconstruct it again", error.what());
  }
}

std::string first_difference(const Json& ours, const Json& theirs) {
  for (const auto& [key, value] : ours.items()) {
    const Json other = theirs.contains(key) ? theirs[key] : Json();
    if (value == other) continue;
    if (value.is_object() && other.is_object() && !value.empty()) {
      const std::string inner = first_difference(value, other);
      return inner.empty() ? key : fmt::format("{}: {}", key, inner);
    }
    return fmt::format("{} ({:.40} against {:.40})", key, dump_json(value), dump_json(other));
  }
  return "";
}

}  // namespace arcfpm
