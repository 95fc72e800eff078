#pragma once

// Frames from an array of numbers, whatever file it is in.

#include <filesystem>
#include <map>
#include <optional>
#include <string>

#include "io/containers/frame_source.hpp"
#include "io/containers/samples.hpp"

namespace arcfpm {

/// Where an array's frames are counted, as its own language shows it.
enum class FrameAxis { first, last };

struct ArrayChoice {
  /// Empty for the only array that could hold frames.
  std::string variable{};
  /// By default last for MATLAB, and else first.
  std::optional<FrameAxis> axis{};
};

using Sides = std::vector<double>;

struct ArrayLayout {
  /// The last one changes fastest in memory, unless the array is `column_major`.
  Sides sides;
  SampleType type;
  bool column_major = false;

  [[nodiscard]] double bytes() const;
};

/// The frames' count, rows and columns, within the limits. Further axes count frames too, and one frame needs
/// none.
std::array<int, 3> frames_extent(const std::filesystem::path& path, Sides sides, FrameAxis axis);

/// Refuses an array that would not fit in memory beside its frames; `remedy` says what to do instead.
void require_room(const std::filesystem::path& path, double bytes, const char* remedy);

/// Copies the frames out of an array in memory.
FrameSource array_frames(const std::filesystem::path& path, const void* data, ArrayLayout layout,
                         FrameAxis axis);

/// The name of the array that is asked for, or of the only one that has most axes and could hold frames.
std::string choose_array(const std::filesystem::path& path, const std::map<std::string, Sides>& arrays,
                         const std::string& variable);

/// A NumPy .npy or .npz file.
FrameSource numpy_frames(const std::filesystem::path& path, const ArrayChoice& choice);

}  // namespace arcfpm
