#pragma once

#include "arcfpm/dataset.hpp"
#include "io/containers/arrays.hpp"

namespace arcfpm {

/// The frames of one channel at one stage position.
struct Stack {
  FrameSource frames{};
  /// The camera's output without light, or empty.
  cv::Mat1f dark{};
  /// Its output for an empty slide in brightfield, offset included, or empty.
  cv::Mat1f flat{};
  /// Its file or folder, if it has one of its own.
  std::filesystem::path path{};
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
  /// For messages.
  [[nodiscard]] std::string name_of(int channel, int position) const {
    return (stack(channel, position).path.empty() ? path : stack(channel, position).path).string();
  }
};

/// Refuses a description that no microscope could have, naming `path`.
void validate(const DatasetInfo& info, const std::filesystem::path& path);
/// The part of that which concerns the LEDs and their frames.
void validate_board(const DatasetInfo& info, const std::filesystem::path& path);
/// Squares amplitudes, takes the frame size from the stacks, and validates.
DatasetContents completed(DatasetContents contents);

/// What is wrong with stage positions that no mosaic could have; else empty.
std::string doubt_about_stage(const DatasetInfo& info);

bool is_array_name(const std::filesystem::path& path);
/// HDF5, MATLAB or NumPy. Leaves what the file does not say at zero, for a rig file to fill in.
DatasetContents read_array_dataset(const std::filesystem::path& path, const ArrayChoice& choice);
DatasetContents read_rig(const std::filesystem::path& path);

}  // namespace arcfpm
