#include "frames/staging.hpp"

#include <list>
#include <span>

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

FrameSource counted(FrameSource source) {
  source.read = [plain = source](int frame, const cv::Rect& area) {
    count_work({.pixels_read = plain.chunks_around(area).area()});
    return plain.read(frame, area);
  };
  return source;
}

/// Calls keep(frame, pixels) for some whole frames, from several threads.
void read_whole(const FrameSource& source, std::span<const int> frames, double budget_bytes, Run& run,
                const std::function<void(int, const cv::Mat&)>& keep) {
  if (frames.empty()) return;
  run.stage("read", length(frames));
  parallel_for(
      length(frames),
      [&](int i) {
        keep(frames[i], source.read(frames[i], source.area()));
        run.advance();
      },
      std::max(1, floor_to_int(std::min(1e4, budget_bytes / (4 * source.frame_bytes())))));
}

FrameSource in_a_scratch_file(const FrameSource& source, std::span<const int> frames, double budget_bytes,
                              const fs::path& folder, Run& run) {
  const auto scratch = std::make_shared<File>(File::scratch(folder));
  read_whole(source, frames, budget_bytes, run, [&](int frame, const cv::Mat& pixels) {
    const std::size_t bytes = pixels.total() * pixels.elemSize();
    scratch->write(frame * bytes, (pixels.isContinuous() ? pixels : pixels.clone()).data, bytes);
  });
  return raw_frames(scratch, 0, source.count, source.size, sample_type(source.depth));
}

/// Of a stack that does not fit. To hold fewer than a tenth would take much memory and spare little.
int frames_to_hold(const FrameSource& source, double budget_bytes) {
  constexpr double kShareOfBudget = 0.6;
  const int fitting = floor_to_int(kShareOfBudget * budget_bytes / source.frame_bytes());
  return 10 * fitting < source.count ? 0 : fitting;
}

}  // namespace

FrameSource staged(const FrameSource& source, const std::vector<int>& by_use, double budget_bytes,
                   const std::optional<fs::path>& scratch_folder, Run& run) {
  const bool fits = source.count * source.frame_bytes() <= budget_bytes;
  FrameSource stored = counted(source);
  if (!fits && source.whole_frames && scratch_folder)
    stored = in_a_scratch_file(stored, by_use, budget_bytes, *scratch_folder, run);
  std::vector<cv::Mat> held(source.count);
  const int count = fits ? source.count : scratch_folder ? frames_to_hold(source, budget_bytes) : 0;
  read_whole(stored, std::span(by_use).first(count), budget_bytes, run,
             [&](int frame, const cv::Mat& pixels) { held[frame] = pixels; });
  if (fits) return memory_frames(std::move(held));
  stored = keeping_patches(stored, std::min(budget_bytes / 4, 512 * kMebibyte));
  stored.read = [held = std::move(held), read = stored.read](int frame, const cv::Rect& area) {
    return held.at(frame).empty() ? read(frame, area) : held[frame](area);
  };
  return stored;
}

}  // namespace arcfpm
