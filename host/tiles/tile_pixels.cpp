#include "tiles/tile_pixels.hpp"

#include <opencv2/core.hpp>

#include "support/numbers.hpp"

namespace arcfpm {
namespace {

constexpr float kNan = std::numeric_limits<float>::quiet_NaN();

void mend(const cv::Point& hot, cv::Mat1f& pixels) {
  const cv::Mat1f around = pixels(cv::Rect(hot.x - 1, hot.y - 1, 3, 3) & cv::Rect({0, 0}, pixels.size()));
  pixels(hot) = 0;
  pixels(hot) = static_cast<float>(cv::sum(around)[0] / static_cast<double>(around.total() - 1));
}

}  // namespace

double lowest_ceiling(const Stack& stack, const Survey& survey, const cv::Rect& area) {
  // Resampling rounds off the edge of a clipped patch.
  constexpr double kRoundedOff = 0.98;
  const cv::Rect used = area & stack.frames.area();
  if (survey.saturation == HUGE_VAL) return HUGE_VAL;
  cv::Mat1f ceilings(used.size(), static_cast<float>(survey.saturation - survey.offset));
  if (!stack.dark.empty()) ceilings -= stack.dark(used);
  if (!survey.flattening.empty()) ceilings = ceilings.mul(survey.flattening(used));
  cv::patchNaNs(ceilings, survey.saturation);
  return survey.offset + kRoundedOff * quantile(values_of(ceilings), 0.02);
}

std::function<void(int, float*)> clean_pixels(const Stack& stack, const Survey& survey, const cv::Rect& tile,
                                              const cv::Rect& measured, std::vector<int> order,
                                              RawReader read) {
  const cv::Rect used = measured & stack.frames.area();
  const cv::Point raw_origin = (read ? tile & stack.frames.area() : used).tl();
  if (!read) read = [&stack, used](int led) { return stack.frames.read(led, used); };
  std::vector<cv::Point> hot_pixels;
  for (const cv::Point& hot : survey.hot_pixels) {
    if (used.contains(hot)) hot_pixels.push_back(hot - used.tl());
  }
  return [=, &stack, &survey, order = std::move(order), read = std::move(read)](int frame, float* pixels) {
    cv::Mat1f whole(tile.height, tile.width, pixels);
    if (used != tile) std::fill_n(pixels, tile.area(), kNan);
    cv::Mat1f inside = whole(used - tile.tl());
    const cv::Mat raw = read(order[frame])(used - raw_origin);
    raw.convertTo(inside, CV_32F);
    if (!stack.dark.empty()) inside -= stack.dark(used);
    for (const cv::Point& hot : hot_pixels) mend(hot, inside);
    if (!survey.flattening.empty()) {
      cv::subtract(inside, survey.offset, inside);
      cv::multiply(inside, survey.flattening(used), inside);
      cv::add(inside, survey.offset, inside);
    }
  };
}

}  // namespace arcfpm
