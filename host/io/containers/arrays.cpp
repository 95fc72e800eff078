#include "io/containers/arrays.hpp"

#include <cstring>
#include <opencv2/core.hpp>

#include "io/containers/limits.hpp"
#include "support/numbers.hpp"
#include "support/resources.hpp"
#include "support/text.hpp"

namespace arcfpm {
namespace {

double product(const Sides& sides) {
  return std::accumulate(sides.begin(), sides.end(), 1.0, std::multiplies());
}

}  // namespace

double ArrayLayout::bytes() const { return product(sides) * type.bytes; }

std::array<int, 3> frames_extent(const std::filesystem::path& path, Sides sides, FrameAxis axis) {
  std::erase(sides, 1);
  if (sides.size() < 2) refuse(path, "its array has {} axes; frames need [frame, row, col]", sides.size());
  if (axis == FrameAxis::first) std::rotate(sides.begin(), sides.end() - 2, sides.end());
  require_frame_size(path, sides[0], sides[1]);
  const double count = product({sides.begin() + 2, sides.end()});
  require_count(path, "frames", count, kMaxLeds);
  return {static_cast<int>(count), static_cast<int>(sides[0]), static_cast<int>(sides[1])};
}

void require_room(const std::filesystem::path& path, double bytes, const char* remedy) {
  if (bytes > static_cast<double>(granted_memory_bytes()))
    refuse(path, "its frames are too large to load whole ({:.0f} MiB); {}", bytes / kMebibyte, remedy);
}

FrameSource array_frames(const std::filesystem::path& path, const void* data, ArrayLayout layout,
                         FrameAxis axis) {
  const auto [count, rows, cols] = frames_extent(path, layout.sides, axis);
  Sides& sides = layout.sides;
  std::erase(sides, 1);
  const int rank = length(sides);
  const int bytes = layout.type.bytes;
  std::vector<std::size_t> strides(rank);
  for (std::size_t i = 0, stride = bytes; i < sides.size(); ++i) {
    const std::size_t at = layout.column_major ? i : sides.size() - 1 - i;
    strides[at] = std::exchange(stride, stride * static_cast<std::size_t>(sides[at]));
  }
  const int row_axis = axis == FrameAxis::first ? rank - 2 : 0;
  std::vector<cv::Mat> frames(count);
  for (int frame = 0; frame < count; ++frame) {
    const auto* first = static_cast<const std::uint8_t*>(data);
    // The index next to the pixels' runs fastest, as it does in both NumPy and MATLAB.
    for (int i = 0, rest = frame; i < rank - 2; ++i) {
      const int at = axis == FrameAxis::first ? rank - 3 - i : 2 + i;
      first += rest % static_cast<int>(sides[at]) * strides[at];
      rest /= static_cast<int>(sides[at]);
    }
    cv::Mat1b stored(rows, cols * bytes);
    for (int row = 0; row < rows; ++row) {
      for (int col = 0; col < cols; ++col)
        std::memcpy(stored[row] + col * bytes, first + row * strides[row_axis] + col * strides[row_axis + 1],
                    bytes);
    }
    frames[frame] = decode_samples(stored, layout.type);
  }
  return memory_frames(std::move(frames));
}

std::string choose_array(const std::filesystem::path& path, const std::map<std::string, Sides>& arrays,
                         const std::string& variable) {
  if (arrays.contains(variable)) return variable;
  constexpr std::size_t kMostNamed = 12;
  std::array<std::vector<std::string>, 2> stacks_and_frames;
  for (auto [name, sides] : arrays) {
    std::erase(sides, 1);
    std::vector<std::string>& names = stacks_and_frames.at(sides.size() > 2 ? 0 : 1);
    if (std::ranges::count_if(sides, [](double side) { return side >= kMinFrameSide; }) >= 2 &&
        names.size() < kMostNamed)
      names.push_back(name);
  }
  const std::vector<std::string>& names = stacks_and_frames.at(stacks_and_frames[0].empty() ? 1 : 0);
  if (names.empty()) {
    refuse(path,
           "holds no array of real numbers that could be frames; it may be truncated, or else save them "
           "as one array (in MATLAB, cat(3, frames{{:}}) joins a cell array)");
  }
  if (!variable.empty())
    refuse(path, "has no array '{}'; correct 'variable' in [frames]: {}", variable,
           suggestion(variable, names));
  if (names.size() > 1)
    refuse(path, "holds several arrays that could be frames ({}); set 'variable' in [frames]",
           fmt::join(names, ", "));
  return names[0];
}

}  // namespace arcfpm
