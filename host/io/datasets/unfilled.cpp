#include "io/datasets/unfilled.hpp"

#include <opencv2/core.hpp>

#include "support/numbers.hpp"

namespace arcfpm {
namespace {

/// Runs of zeros, in the order in which pixels are stored.
struct ZeroRuns {
  int count = 0;
  int longest_inside = 0;
  int last = 0;

  bool operator==(const ZeroRuns&) const = default;

  /// Zeros of the camera's own come in many short runs.
  [[nodiscard]] bool are_many() const { return count > 16; }
  [[nodiscard]] bool have_gap(int row_length) const {
    return are_many() ? last > 8 + 4 * longest_inside : last > 1 || longest_inside >= row_length;
  }
};

ZeroRuns zero_runs(const cv::Mat& frame) {
  ZeroRuns runs;
  if (cv::countNonZero(frame) == frame.size().area()) return runs;
  for (const unsigned char is_zero : cv::Mat1b(frame == 0)) {
    if (is_zero == 0 && runs.last > 0) {
      ++runs.count;
      runs.longest_inside = std::max(runs.longest_inside, runs.last);
    }
    runs.last = is_zero != 0 ? runs.last + 1 : 0;
  }
  return runs;
}

}  // namespace

std::optional<Unfilled> find_unfilled(const FrameSource& frames, Run& run) {
  std::vector<ZeroRuns> runs(frames.count);
  parallel_for(
      frames.count,
      [&](int i) {
        run.checkpoint();
        // The last is the likeliest to be cut short.
        const int frame = frames.count - 1 - i;
        runs[frame] = zero_runs(frames.read(frame, frames.area()));
      },
      run.at_once(8 * frames.frame_bytes()));
  const auto gap =
      std::ranges::find_if(runs, [&](const ZeroRuns& own) { return own.have_gap(frames.size.width); });
  if (gap == runs.end()) return std::nullopt;
  const bool is_blanked = gap->last < frames.size.area() && std::ranges::count(runs, *gap) == frames.count;
  return Unfilled{static_cast<int>(gap - runs.begin()),
                  is_blanked || std::ranges::any_of(runs, &ZeroRuns::are_many)};
}

}  // namespace arcfpm
