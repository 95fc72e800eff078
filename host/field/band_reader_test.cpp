#include "field/band_reader.hpp"

#include <gtest/gtest.h>

#include <numeric>
#include <opencv2/core.hpp>

#include "support/numbers.hpp"
#include "support/run.hpp"

namespace arcfpm::test {
namespace {

constexpr int kFrames = 3;
constexpr double kPlenty = 1e9;

/// Reads every frame of `tiles` and compares it. Returns how often the stack was read for that.
double times_read(const TileGrid& grid, const std::vector<int>& tiles, double budget_bytes, int chunk = 1) {
  std::vector<cv::Mat> frames;
  cv::RNG random(1);
  for (int i = 0; i < kFrames; ++i)
    random.fill(frames.emplace_back(grid.area.size(), CV_16U), cv::RNG::UNIFORM, 0, 60000);
  std::atomic<int> pixels = 0;
  FrameSource source = memory_frames(frames);
  source.read = [&, read = source.read](int frame, const cv::Rect& area) {
    EXPECT_EQ(area.x % chunk + area.y % chunk, 0);
    pixels += area.area();
    return read(frame, area);
  };
  source.chunk = {chunk, chunk};
  BandReader reader(source, grid, tiles, budget_bytes);
  EXPECT_TRUE(std::ranges::is_permutation(tiles, reader.order()));
  for_each_on_workers(3, length(tiles), [&](int, int i) {
    const int tile = reader.order()[i];
    for (int frame = 0; frame < kFrames; ++frame)
      EXPECT_EQ(cv::norm(reader.read(tile, frame), frames[frame](grid.tile(tile) & grid.area)), 0);
  });
  return static_cast<double>(pixels) / kFrames / grid.area.area();
}

TEST(BandReader, ReadsWhatTilesShareOnce) {
  const TileGrid grid{{0, 0, 92, 72}, 32, {0, 20, 40, 60}, {0, 20, 40}};
  std::vector<int> all(grid.count());
  std::iota(all.begin(), all.end(), 0);
  EXPECT_DOUBLE_EQ(times_read(grid, all, kPlenty), 1);
  EXPECT_DOUBLE_EQ(times_read(grid, all, kPlenty, 16), 1);
  // Room for three tiles gives two strips of two.
  EXPECT_DOUBLE_EQ(times_read(grid, all, 2.0 * kFrames * 65 * 72), 2 * 52 / 92.0);
}

TEST(BandReader, GivesAnyTilesTheirPixelsWithinAnyBudget) {
  cv::RNG random(2);
  for (int trial = 0; trial < 200; ++trial) {
    // Grown tiles reach over the frames' border, and past their next neighbours.
    const int growth = random.uniform(0, 3) * 9;
    TileGrid grid{{0, 0, 92, 72}, 32 + 2 * growth, {0, 20, 40, 60}, {0, 20, 40}};
    for (int& left : grid.lefts) left -= growth;
    for (int& top : grid.tops) top -= growth;
    std::vector<int> tiles;
    for (int tile = 0; tile < grid.count(); ++tile) {
      if (random.uniform(0, 4) > 0) tiles.push_back(tile);
    }
    times_read(grid, tiles, random.uniform(1.0, 8e4), random.uniform(1, 40));
  }
}

}  // namespace
}  // namespace arcfpm::test
