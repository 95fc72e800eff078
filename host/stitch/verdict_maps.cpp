#include "stitch/verdict_maps.hpp"

#include <opencv2/core.hpp>

#include "io/exports/result_format.hpp"
#include "support/numbers.hpp"

namespace arcfpm {

VerdictMaps::VerdictMaps(const Layout& layout, const Mosaic& mosaic) : layout_(&layout), mosaic_(&mosaic) {
  // In camera pixels. The coarser cells keep the map of a whole slide small.
  constexpr int kFinestCell = 8;
  constexpr int kCoarsestCell = 32;
  constexpr int kEnoughCells = 1024;
  const cv::Size whole = mosaic.size();
  const int cell = std::clamp(divide_up(std::max(whole.width, whole.height), kEnoughCells),
                              kFinestCell * layout.upsampling, kCoarsestCell * layout.upsampling);
  size_ = {divide_up(whole.width, cell), divide_up(whole.height, cell)};
  amplitude_ = cv::Mat1b(layout.channels() * size_.height, size_.width, uchar{0});
  both_ = amplitude_.clone();
}

void VerdictMaps::mark(int position, int channel, const std::vector<JudgedPlace>& places) {
  const Vec2 scale = vector_of(size_).cwiseQuotient(vector_of(mosaic_->size()));
  const auto on_map = [&](const cv::Point& pixel) {
    const cv::Point own = (pixel - layout_->grid.area.tl()) * layout_->upsampling;
    return (mosaic_->origins()[volume(position, layout_->channels()) + channel] + Vec2(own.x, own.y))
        .cwiseProduct(scale)
        .eval();
  };
  for (const JudgedPlace& place : places) {
    const Vec2 first = on_map(place.area.tl()).array().floor();
    const Vec2 end = on_map(place.area.br()).array().ceil();
    const cv::Rect cells = (cv::Rect(rounded(first), rounded(end)) & cv::Rect({0, 0}, size_)) +
                           cv::Point(0, channel * size_.height);
    const auto lower = [&](cv::Mat1b& map, Grade grade) {
      if (grade == Grade::good || cells.empty()) return;
      cv::Mat part = map(cells);
      cv::max(part, static_cast<int>(Grade::good) - static_cast<int>(grade), part);
    };
    const Grade amplitude = std::min(place.amplitude, place.is_dusty ? Grade::doubtful : Grade::good);
    lower(amplitude_, amplitude);
    lower(both_, std::min({amplitude, place.phase, place.is_dark ? Grade::doubtful : Grade::good}));
  }
}

void VerdictMaps::write(const h5::Node& file) const {
  const h5::Shape shape = h5::shape_of(layout_->channels(), size_.height, size_.width);
  file.put(kVerdictMap, shape, both_[0]);
  file.put(kAmplitudeVerdictMap, shape, amplitude_[0]);
}

}  // namespace arcfpm
