#include "frames/staging.hpp"

#include "io/containers/raw_frames.hpp"
#include "support/numbers.hpp"

namespace arcfpm {

FrameSource staged(const FrameSource& source, double budget_bytes, const fs::path& scratch_folder, Run& run) {
  const bool fits = source.count * source.frame_bytes() <= budget_bytes;
  if (!fits && !source.whole_frames) return source;
  run.stage("read", source.count);
  std::vector<cv::Mat> frames(source.count);
  const auto scratch = fits ? nullptr : std::make_shared<File>(File::scratch(scratch_folder));
  parallel_for(
      source.count,
      [&](int led) {
        const cv::Mat frame = source.read(led, source.area());
        if (fits) {
          frames[led] = frame;
        } else {
          const std::size_t bytes = frame.total() * frame.elemSize();
          scratch->write(led * bytes, (frame.isContinuous() ? frame : frame.clone()).data, bytes);
        }
        run.advance();
      },
      std::max(1, floor_to_int(std::min(1e4, budget_bytes / (4 * source.frame_bytes())))));
  return fits ? memory_frames(std::move(frames))
              : raw_frames(scratch, 0, source.count, source.size, source.depth);
}

}  // namespace arcfpm
