#include "field/band_reader.hpp"

#include <map>
#include <opencv2/core.hpp>

#include "support/fail.hpp"
#include "support/numbers.hpp"
#include "support/run.hpp"

namespace arcfpm {
namespace {

/// So many that a band is at most `width` wide, if one tile is; and as few as gives no more bands.
int tiles_per_band(const TileGrid& grid, double width) {
  const int step = grid.columns() > 1 ? divide_up(grid.lefts.back() - grid.lefts[0], grid.columns() - 1) : 1;
  const int most = floor_to_int(std::clamp<double>(1 + (width - grid.size) / step, 1, grid.columns()));
  return divide_up(grid.columns(), divide_up(grid.columns(), most));
}

}  // namespace

BandReader::BandReader(FrameSource source, const TileGrid& grid, const std::vector<int>& tiles,
                       double band_bytes, double seam_bytes)
    : source_(std::move(source)), grid_(grid), band_of_tile_(grid.count()) {
  const double bytes_per_pixel = source_.count * source_.frame_bytes() / source_.size.area();
  const int per_band = tiles_per_band(grid, band_bytes / bytes_per_pixel / grid.size);
  std::map<std::pair<int, int>, Band*> by_place;
  for (const int tile : tiles) {
    Band*& band = by_place[{tile / grid.columns(), tile % grid.columns() / per_band}];
    if (band == nullptr) band = &bands_.emplace_back();
    band->area |= grid.tile(tile) & source_.area();
    band->reads_left += source_.count;
    band_of_tile_[tile] = band;
  }
  std::vector<double> kept_by_row(grid.tops.size(), 0);
  for (const auto& [place, band] : by_place) {
    const auto above = by_place.find({place.first - 1, place.second});
    if (above == by_place.end()) continue;
    const cv::Rect shared = band->area & above->second->body_area();
    if (shared.tl() != band->area.tl() || shared.width < band->area.width ||
        shared.height == band->area.height)
      continue;
    kept_by_row[place.first] += shared.area() * bytes_per_pixel;
    if (kept_by_row[place.first] > seam_bytes) continue;
    band->seam_area = shared;
    band->above = above->second;
    above->second->below = band;
  }
}

void BandReader::load(Band& band) {
  tbb::collaborative_call_once(band.loaded, [&] {
    if (band.above != nullptr) load(*band.above);
    const cv::Rect area = band.body_area();
    std::vector<cv::Mat> bodies(source_.count);
    std::vector<cv::Mat> seams(source_.count);
    parallel_for(source_.count, [&](int frame) {
      bodies[frame] = source_.read(frame, area);
      if (band.below != nullptr) seams[frame] = bodies[frame](band.below->seam_area - area.tl()).clone();
    });
    const std::lock_guard lock(mutex_);
    if (band.reads_left > 0) band.bodies = std::move(bodies);
    if (band.below != nullptr && band.below->reads_left > 0) band.below->seams = std::move(seams);
  });
}

cv::Mat BandReader::read(int tile, int frame) {
  Band& band = *band_of_tile_.at(tile);
  ARCFPM_CHECK(band.reads_left > 0);
  load(band);
  const auto part = [&](const std::vector<cv::Mat>& frames, const cv::Rect& held) {
    return frames.at(frame)((grid_.tile(tile) & held) - held.tl());
  };
  cv::Mat pixels;
  if (band.above == nullptr) {
    pixels = part(band.bodies, band.area);
  } else {
    cv::vconcat(part(band.seams, band.seam_area), part(band.bodies, band.body_area()), pixels);
  }
  forgo(tile, 1);
  return pixels;
}

void BandReader::forgo(int tile, int frames) {
  Band& band = *band_of_tile_.at(tile);
  if (frames == 0 || band.reads_left.fetch_sub(frames) != frames) return;
  const std::lock_guard lock(mutex_);
  band.seams.clear();
  band.bodies.clear();
}

}  // namespace arcfpm
