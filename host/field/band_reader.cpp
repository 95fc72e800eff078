#include "field/band_reader.hpp"

#include <opencv2/core.hpp>
#include <set>

#include "support/fail.hpp"
#include "support/numbers.hpp"
#include "support/run.hpp"

namespace arcfpm {
namespace {

/// So many that a strip is at most `width` wide, if one tile is; and as few as gives no more strips.
int tiles_per_strip(const TileGrid& grid, double width) {
  const int step = grid.columns() > 1 ? divide_up(grid.lefts.back() - grid.lefts[0], grid.columns() - 1) : 1;
  const int most = floor_to_int(std::clamp<double>(1 + (width - grid.size) / step, 1, grid.columns()));
  return divide_up(grid.columns(), divide_up(grid.columns(), most));
}

}  // namespace

BandReader::BandReader(FrameSource source, const TileGrid& grid, const std::vector<int>& tiles,
                       double budget_bytes)
    : source_(std::move(source)), grid_(grid), order_(tiles), bands_of_tile_(grid.count()) {
  const double bytes_per_pixel = source_.count * source_.frame_bytes() / source_.size.area();
  const int across =
      tiles_per_strip(grid, budget_bytes / bytes_per_pixel / (2 * grid.size + source_.chunk.height));
  const auto strip_of = [&](int tile) { return tile % grid.columns() / across; };
  std::ranges::stable_sort(order_, {}, strip_of);
  const auto stored_area = [&](int tile) { return source_.chunks_around(grid.tile(tile) & source_.area()); };
  std::set<int> cuts;
  for (const int tile : tiles) cuts.insert({stored_area(tile).y, stored_area(tile).br().y});
  for (const int tile : tiles) {
    const cv::Rect area = stored_area(tile);
    for (auto top = cuts.find(area.y); *top < area.br().y; ++top) {
      Band& band = bands_[{strip_of(tile), *top}];
      band.area |= cv::Rect(area.x, *top, area.width, *std::next(top) - *top);
      band.reads_left += source_.count;
      bands_of_tile_[tile].push_back(&band);
    }
  }
}

cv::Mat BandReader::read(int tile, int frame) {
  const cv::Rect area = grid_.tile(tile) & source_.area();
  cv::Mat pixels(area.size(), source_.depth);
  for (Band* band : bands_of_tile_.at(tile)) {
    ARCFPM_CHECK(band->reads_left > 0);
    tbb::collaborative_call_once(band->loaded, [&] {
      band->frames.resize(source_.count);
      parallel_for(source_.count, [&](int i) { band->frames[i] = source_.read(i, band->area); });
    });
    const cv::Rect shared = area & band->area;
    if (!shared.empty()) band->frames.at(frame)(shared - band->area.tl()).copyTo(pixels(shared - area.tl()));
  }
  forgo(tile, 1);
  return pixels;
}

void BandReader::forgo(int tile, int frames) {
  for (Band* band : bands_of_tile_.at(tile)) {
    if (frames > 0 && band->reads_left.fetch_sub(frames) == frames) band->frames.clear();
  }
}

}  // namespace arcfpm
