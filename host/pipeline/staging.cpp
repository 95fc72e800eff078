#include "pipeline/staging.hpp"

#include "io/raw_frames.hpp"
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

BlockReader::BlockReader(FrameSource source, const TileGrid& grid, const std::vector<int>& tiles,
                         double block_bytes)
    : source_(std::move(source)), grid_(grid), block_of_tile_(grid.count()) {
  const double bytes_per_pixel = source_.count * source_.frame_bytes() / source_.size.area();
  for (const int tile : tiles) {
    const cv::Rect area = grid.tile(tile) & source_.area();
    if (blocks_.empty() || blocks_.back().area.y != area.y ||
        (blocks_.back().area | area).area() * bytes_per_pixel > block_bytes) {
      blocks_.emplace_back().area = area;
    }
    blocks_.back().area |= area;
    blocks_.back().reads_left += source_.count;
    block_of_tile_[tile] = &blocks_.back();
  }
}

cv::Mat BlockReader::read(int tile, int frame) {
  Block& block = *block_of_tile_.at(tile);
  tbb::collaborative_call_once(block.loaded, [&] {
    block.frames.resize(source_.count);
    parallel_for(source_.count, [&](int led) { block.frames[led] = source_.read(led, block.area); });
  });
  cv::Mat pixels = block.frames.at(frame)((grid_.tile(tile) & source_.area()) - block.area.tl());
  if (--block.reads_left == 0) block.frames.clear();
  return pixels;
}

}  // namespace arcfpm
