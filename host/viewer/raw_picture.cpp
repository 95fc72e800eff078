#include "viewer/raw_picture.hpp"

#include <opencv2/imgproc.hpp>

#include "frames/survey.hpp"
#include "pipeline/resume.hpp"
#include "support/fail.hpp"
#include "support/numbers.hpp"

namespace arcfpm {
namespace {

constexpr double kKeptBytes = 96 * kMebibyte;
/// Clear glass, in the 8 bits that fields are kept in.
constexpr double kKeptWhite = 180;

int most_central_frame(const Illumination& light) {
  return sorted_indices(light.frame_count(), [&](int frame) {
    Vec2 sum = Vec2::Zero();
    for (const auto& [led, share] : light.lamps(frame)) sum += share * Vec2(light.incidence(led).norm(), 1);
    return sum[0] / sum[1];
  })[0];
}

}  // namespace

RawPicture::RawPicture(Dataset dataset, const TileMaps& maps, Run& run)
    : dataset_(std::move(dataset)), maps_(&maps), run_(&run) {
  const DatasetInfo& info = dataset_.info();
  const Layout& layout = maps.layout;
  if (info.rows != layout.info.rows || info.cols != layout.info.cols ||
      info.frame_count() != layout.info.frame_count() || length(info.channels) != layout.channels() ||
      length(info.stage_positions_m) != layout.positions() ||
      glimpse(dataset_.contents(), layout.settled_at) != layout.input)
    refuse(dataset_.contents().path,
           "is not what the result was made from; name that with --input, or leave it out");
  for (int channel = 0; channel < layout.channels(); ++channel)
    frames_.push_back(most_central_frame(illumination_of(layout.info, channel, layout.pose)));
}

cv::Mat1b RawPicture::binned_field(const Key& key) const {
  // One frame is decoded at a time, however many tiles ask.
  const std::lock_guard lock(mutex_);
  if (const auto found = std::ranges::find(kept_, key, &std::pair<Key, cv::Mat1b>::first);
      found != kept_.end()) {
    kept_.splice(kept_.begin(), kept_, found);
    return kept_.front().second;
  }
  const auto [position, channel, bin] = key;
  const StackSource& stack = dataset_.contents().stack(channel, position);
  const cv::Mat1f dark = dataset_.contents().mean_of(stack.dark, *run_);
  const cv::Rect area = maps_->layout.grid.area;
  cv::Mat1f light;
  stack.frames.read(frames_[channel], area)
      .convertTo(light, CV_32F, 1, dark.empty() ? -dataset_.info().dark_level.value_or(0) : 0);
  if (!dark.empty()) light -= dark(area);
  cv::patchNaNs(light);
  const double white = quantile(values_of(shrunk(light, 8, Quantity::amplitude)), 0.98);
  light = shrunk(light, bin, Quantity::amplitude);
  for (float& value : light) value = std::sqrt(std::max(0.0F, value));
  cv::Mat1b picture;
  light.convertTo(picture, CV_8U, kKeptWhite / std::sqrt(std::max(1e-30, white)));
  kept_.emplace_front(key, picture);
  double bytes = 0;
  kept_.remove_if([&](const auto& entry) {
    return std::exchange(bytes, bytes + static_cast<double>(entry.second.total())) > kKeptBytes;
  });
  return picture;
}

cv::Mat1f RawPicture::amplitude(int channel, int level, const cv::Rect& part) const {
  const Layout& layout = maps_->layout;
  const int factor = 1 << level;
  const int bin = std::max(1, factor / layout.upsampling);
  cv::Mat1b picture = cv::Mat1b::zeros(part.size());
  for (int position = 0; position < layout.positions(); ++position) {
    const cv::Rect field = maps_->placed(layout.grid.area, position);
    if ((field & cv::Rect(part.tl() * factor, part.size() * factor)).empty()) continue;
    const double step = static_cast<double>(factor) / (layout.upsampling * bin);
    const auto start = [&](int own, int corner) {
      return (own + 0.5 - static_cast<double>(corner) / factor) * step - 0.5;
    };
    cv::warpAffine(binned_field({position, channel, bin}), picture,
                   cv::Matx23d(step, 0, start(part.x, field.x), 0, step, start(part.y, field.y)), part.size(),
                   cv::INTER_NEAREST | cv::WARP_INVERSE_MAP, cv::BORDER_TRANSPARENT);
  }
  cv::Mat1f values;
  picture.convertTo(values, CV_32F, 1 / kKeptWhite);
  return values;
}

}  // namespace arcfpm
