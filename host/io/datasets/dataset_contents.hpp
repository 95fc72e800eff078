#pragma once

#include "arcfpm/dataset.hpp"
#include "io/containers/arrays.hpp"
#include "io/containers/file_list.hpp"
#include "io/datasets/camera_frames.hpp"
#include "io/datasets/stack_names.hpp"

namespace arcfpm {

/// The frames of one channel at one stage position, ready for use.
struct Stack {
  FrameSource frames = FrameSource();
  /// The camera's output without light, or empty.
  cv::Mat1f dark{};
  /// Its output for an empty slide in brightfield, offset included, or empty.
  cv::Mat1f flat{};
  /// From stack_name().
  std::string name{};
  /// All its counts are those of the data set to this power.
  double gamma = 1;

  /// One of the data set's levels, in these counts.
  [[nodiscard]] std::optional<double> in_counts(std::optional<double> level) const {
    return level ? linearised(*level, gamma) : level;
  }
};

/// The same with nothing in memory.
struct StackSource {
  FrameSource frames = FrameSource();
  CameraFrames dark{};
  CameraFrames flat{};
  /// Its files as the user knows them.
  std::string where{};
  /// Those of its frames, and then of its dark and flat frames. If it has none, it has the data set's.
  std::vector<FileList> files{};
};

/// By their names in a data set.
inline constexpr std::array<std::pair<const char*, CameraFrames StackSource::*>, 2> kCameraFrames{
    {{"dark_frame", &StackSource::dark}, {"flat_frame", &StackSource::flat}}};

struct DatasetContents {
  DatasetContents() = default;
  /// With that as its only file.
  explicit DatasetContents(const std::filesystem::path& file) : path(file), files{file} {}

  [[nodiscard]] const StackSource& stack(int channel, int position) const;
  [[nodiscard]] std::string name_of(int channel, int position) const {
    return stack_name(info, channel, position, stack(channel, position).where);
  }
  /// With the stacks' own. For a slide this takes much memory.
  [[nodiscard]] const std::vector<std::filesystem::path>& all_files() const;
  /// Refuses an output that would replace any of them.
  void require_no_input(const std::filesystem::path& output) const;
  /// Reads its dark and flat frames.
  [[nodiscard]] Stack load(int channel, int position, Run& run, double gamma = 1) const;
  /// Empty for null.
  [[nodiscard]] cv::Mat1f mean_of(const CameraFrames& frames, Run& run) const {
    return means->of(frames, kCameraFrames.size() * info.channels.size(), run);
  }

  std::filesystem::path path{};
  DatasetInfo info;
  /// By position, then channel.
  std::vector<StackSource> stacks{};
  /// Those that the frames and their description came from, besides the stacks' own.
  std::vector<std::filesystem::path> files{};
  /// What the scanner calls each field, if anything.
  std::vector<std::string> position_names{};
  /// What the reader guessed or left out, for the user to check.
  std::vector<std::string> notes{};
  /// How the first stack's file arranges its frames, if along several axes.
  std::string axes{};
  /// For readers of other tools' files: the stacks still hold amplitudes.
  bool amplitude = false;
  std::shared_ptr<MeanFrames> means = std::make_shared<MeanFrames>();
  /// What all_files() has listed.
  std::shared_ptr<std::pair<std::once_flag, std::vector<std::filesystem::path>>> listed_files =
      std::make_shared<std::pair<std::once_flag, std::vector<std::filesystem::path>>>();
};

/// Refuses a description that no microscope could have, naming `path`.
void validate(const DatasetInfo& info, const std::filesystem::path& path);
/// The part of that which concerns the LEDs and their frames.
void validate_board(const DatasetInfo& info, const std::filesystem::path& path);
/// Refuses a field whose stacks do not fit the description.
void validate_field(const DatasetContents& contents, int position);
/// Squares amplitudes, takes the frame size from the stacks, and validates.
DatasetContents completed(DatasetContents contents);

/// What is wrong with stage positions that no mosaic could have; else empty.
std::string doubt_about_stage(const DatasetInfo& info);

bool is_array_name(const std::filesystem::path& path);
/// And no folder of such a name.
bool is_array_file(const std::filesystem::path& path);
/// HDF5, MATLAB or NumPy. Leaves what the file does not say at zero, for a rig file to fill in.
DatasetContents read_array_dataset(const std::filesystem::path& path, const ArrayChoice& choice);
/// The rig file that an input's path stands for; nothing if it is a data set or frames.
std::optional<std::filesystem::path> rig_file_at(const std::filesystem::path& path);
DatasetContents read_rig(const std::filesystem::path& path);

}  // namespace arcfpm
