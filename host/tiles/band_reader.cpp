#include "tiles/band_reader.hpp"

#include "support/fail.hpp"
#include "support/run.hpp"

namespace arcfpm {

BandReader::BandReader(FrameSource source, const TileGrid& grid, const std::vector<int>& tiles,
                       double band_bytes)
    : source_(std::move(source)), grid_(grid), band_of_tile_(grid.count()) {
  const double bytes_per_pixel = source_.count * source_.frame_bytes() / source_.size.area();
  for (const int tile : tiles) {
    const cv::Rect area = grid.tile(tile) & source_.area();
    if (bands_.empty() || bands_.back().area.y != area.y ||
        (bands_.back().area | area).area() * bytes_per_pixel > band_bytes) {
      bands_.emplace_back().area = area;
    }
    bands_.back().area |= area;
    bands_.back().reads_left += source_.count;
    band_of_tile_[tile] = &bands_.back();
  }
}

cv::Mat BandReader::read(int tile, int frame) {
  Band& band = *band_of_tile_.at(tile);
  ARCFPM_CHECK(band.reads_left > 0);
  tbb::collaborative_call_once(band.loaded, [&] {
    band.frames.resize(source_.count);
    parallel_for(source_.count, [&](int led) { band.frames[led] = source_.read(led, band.area); });
  });
  cv::Mat pixels = band.frames.at(frame)((grid_.tile(tile) & source_.area()) - band.area.tl());
  forgo(tile, 1);
  return pixels;
}

void BandReader::forgo(int tile, int frames) {
  Band& band = *band_of_tile_.at(tile);
  if (frames > 0 && band.reads_left.fetch_sub(frames) == frames) band.frames.clear();
}

}  // namespace arcfpm
