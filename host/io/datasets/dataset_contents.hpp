#pragma once

#include "arcfpm/dataset.hpp"
#include "io/containers/frame_source.hpp"

namespace arcfpm {

/// The frames of one channel at one stage position.
struct Stack {
  FrameSource frames{};
  /// The camera's output without light, or empty.
  cv::Mat1f dark{};
  /// Its output for an empty slide in brightfield, offset included, or empty.
  cv::Mat1f flat{};
};

/// By their names in a data set.
inline constexpr std::array<std::pair<const char*, cv::Mat1f Stack::*>, 2> kCameraFrames{
    {{"dark_frame", &Stack::dark}, {"flat_frame", &Stack::flat}}};

struct DatasetContents {
  std::filesystem::path path{};
  DatasetInfo info{};
  /// By position, then channel.
  std::vector<Stack> stacks{};
  /// Every file that the frames and their description came from.
  std::vector<std::filesystem::path> files{};
  /// What the reader guessed or left out, for the user to check.
  std::vector<std::string> notes{};
  /// For readers of other tools' files: the stacks still hold amplitudes.
  bool amplitude = false;

  [[nodiscard]] const Stack& stack(int channel, int position) const;
};

/// Refuses a description that no microscope could have, naming `path`.
void validate(const DatasetInfo& info, const std::filesystem::path& path);
/// The part of that which concerns the LEDs and their frames.
void validate_board(const DatasetInfo& info, const std::filesystem::path& path);
/// Squares amplitudes, takes the frame size from the stacks, and validates.
DatasetContents completed(DatasetContents contents);

/// These leave what the file does not say at zero, for a rig file to fill in.
DatasetContents read_hdf5_dataset(const std::filesystem::path& path);
DatasetContents read_mat_dataset(const std::filesystem::path& path, const std::string& variable);
DatasetContents read_rig(const std::filesystem::path& path);

}  // namespace arcfpm
