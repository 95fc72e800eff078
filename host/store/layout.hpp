#pragma once

#include "arcfpm/reconstruct.hpp"
#include "io/containers/hdf5.hpp"
#include "io/containers/json_file.hpp"
#include "model/tiling.hpp"

namespace arcfpm {

/// How two runs may differ besides their options.
inline constexpr const char* kOtherFrames = "the input's frames";
inline constexpr const char* kOtherCameraFrames = "the dark or flat frames";

/// All that is settled before the first tile is solved, and all that stitching needs besides the tiles.
struct Layout {
  DatasetInfo info = DatasetInfo();
  PoseEstimate pose = PoseEstimate();
  /// Every option that can change the result. Runs and shards belong together if these and `input` agree.
  Json options{};
  std::uint32_t input = 0;
  TileGrid grid = TileGrid();
  int upsampling = 0;
  bool phase_ramps = true;
  /// The run's shard as index and count, and a checksum of its input files' sizes and times.
  std::array<int, 2> shard{};
  std::uint32_t file_stamps = 0;
  bool glass_levelling = false;
  /// The field that gave the pose, if one of this data set did.
  std::optional<int> learned_at{};
  /// The field on which the instrument was learned or first checked, unless it is bare. It is checked in
  /// depth and gives the resolution; without one, all are.
  std::optional<int> lead{};
  /// A checksum of the dark and flat frames.
  std::uint32_t camera_frames = 0;
  /// For messages: each stack's files as the user knows them. Older files lack them.
  std::vector<std::string> stack_files{};
  /// The field on which all this was settled, and of which `input` and `camera_frames` are checksums. In
  /// older files they are of the first and the last stack.
  std::optional<int> settled_at{};
  /// By channel: the digest of the frames that gave the pose.
  std::vector<std::uint32_t> learned_from{};
  /// As `camera_frames`, of the last field. 0 if that may not have been there yet.
  std::uint32_t last_camera_frames = 0;
  Layering layering{};

  [[nodiscard]] std::string name_of(int channel, int position) const;
  [[nodiscard]] bool is_preview() const { return options.contains("preview"); }
  /// How many pictures a tile has besides the one that is all in focus.
  [[nodiscard]] int planes() const {
    return layering.is_thin() || options.contains("skip_planes") ? 0 : layering.count;
  }
  [[nodiscard]] int channels() const { return static_cast<int>(info.channels.size()); }
  [[nodiscard]] int positions() const { return static_cast<int>(info.stage_positions_m.size()); }
  [[nodiscard]] int tile_count() const { return channels() * positions() * grid.count(); }
  [[nodiscard]] int first_key(int position, int channel) const {
    return (position * channels() + channel) * grid.count();
  }
  /// The first tile of a shard; shards are runs of consecutive tiles.
  [[nodiscard]] int shard_start(int index, int count) const {
    return static_cast<int>(static_cast<long long>(tile_count()) * index / std::max(count, 1));
  }
  /// The tiles of a stack's grid that belong to this run's shard.
  [[nodiscard]] std::vector<int> own_tiles(int position, int channel) const;
  [[nodiscard]] double pixel_size_m() const { return info.camera_pixel_m / info.magnification / upsampling; }
  [[nodiscard]] cv::Size field_size() const { return grid.area.size() * upsampling; }
};

Layout make_layout(const DatasetInfo& info, const PoseEstimate& pose, const ReconstructionOptions& options);
/// The part of the frames that is solved.
cv::Rect area_of(const DatasetInfo& info, const ReconstructionOptions& options);
Recipe recipe_of(const ReconstructionOptions& options);
/// The options as Layout keeps them.
Json result_options(const ReconstructionOptions& options);

Json layout_to_json(const Layout& layout);
Layout layout_from_json(const Json& document, const std::filesystem::path& path);
/// That of a result or shard. A result from another program has none.
std::optional<Layout> layout_in(const h5::Node& file);
Json info_to_json(const DatasetInfo& info);
DatasetInfo info_from_json(const Json& document);

/// "iterations (8 against 0)": the first key whose values differ, or nothing.
std::string first_difference(const Json& ours, const Json& theirs);

}  // namespace arcfpm
