#include "frames/staging.hpp"

#include <list>

#include "io/containers/raw_frames.hpp"
#include "support/numbers.hpp"

namespace arcfpm {
namespace {

/// Probes read the same few patches several times.
FrameSource keeping_patches(FrameSource source, double budget_bytes) {
  struct Kept {
    std::mutex mutex;
    /// By frame, the latest first.
    std::vector<std::list<std::pair<cv::Rect, cv::Mat>>> patches;
  };
  const auto kept = std::make_shared<Kept>();
  kept->patches.resize(source.count);
  const double most_pixels = budget_bytes / source.count / CV_ELEM_SIZE1(source.depth);
  source.read = [kept, most_pixels, read = source.read](int frame, const cv::Rect& area) {
    // Strips and bands are read once.
    if (area.area() > most_pixels / 4 || area.width > 2 * area.height) return read(frame, area);
    auto& patches = kept->patches.at(frame);
    std::unique_lock lock(kept->mutex);
    for (const auto& [held, pixels] : patches) {
      if ((held & area) == area) return pixels(area - held.tl());
    }
    lock.unlock();
    cv::Mat pixels = read(frame, area);
    lock.lock();
    patches.emplace_front(area, pixels);
    double total = 0;
    patches.remove_if([&](const auto& patch) { return (total += patch.first.area()) > most_pixels; });
    return pixels;
  };
  return source;
}

}  // namespace

FrameSource staged(const FrameSource& source, double budget_bytes,
                   const std::optional<fs::path>& scratch_folder, Run& run) {
  const bool fits = source.count * source.frame_bytes() <= budget_bytes;
  const double for_patches = std::min(budget_bytes / 4, 512 * kMebibyte);
  if (!fits && !(source.whole_frames && scratch_folder)) return keeping_patches(source, for_patches);
  run.stage("read", source.count);
  std::vector<cv::Mat> frames(source.count);
  const auto scratch = fits ? nullptr : std::make_shared<File>(File::scratch(scratch_folder.value_or("")));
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
              : keeping_patches(raw_frames(scratch, 0, source.count, source.size, sample_type(source.depth)),
                                for_patches);
}

}  // namespace arcfpm
