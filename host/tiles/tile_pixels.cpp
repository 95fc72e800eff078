#include "tiles/tile_pixels.hpp"

#include <opencv2/core.hpp>

namespace arcfpm {
namespace {

constexpr float kNan = std::numeric_limits<float>::quiet_NaN();

template <class Pixel>
void copy_unsaturated(const cv::Mat& raw, float saturation, cv::Mat1f& pixels) {
  for (int row = 0; row < raw.rows; ++row) {
    const Pixel* __restrict from = raw.ptr<Pixel>(row);
    float* __restrict to = pixels[row];
    const int cols = raw.cols;
#pragma omp simd
    for (int col = 0; col < cols; ++col) {
      const auto value = static_cast<float>(from[col]);
      to[col] = value < saturation ? value : kNan;
    }
  }
}

void mend(const cv::Point& hot, cv::Mat1f& pixels) {
  const cv::Mat1f around = pixels(cv::Rect(hot.x - 1, hot.y - 1, 3, 3) & cv::Rect({0, 0}, pixels.size()));
  pixels(hot) = 0;
  pixels(hot) = static_cast<float>(cv::sum(around)[0] / static_cast<double>(around.total() - 1));
}

}  // namespace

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
  const auto saturation = static_cast<float>(std::min(survey.saturation, 1e38));
  return [=, &stack, order = std::move(order), read = std::move(read)](int frame, float* pixels) {
    cv::Mat1f whole(tile.height, tile.width, pixels);
    if (used != tile) std::fill_n(pixels, tile.area(), kNan);
    cv::Mat1f inside = whole(used - tile.tl());
    const cv::Mat raw = read(order[frame])(used - raw_origin);
    (raw.depth() == CV_8U    ? copy_unsaturated<std::uint8_t>
     : raw.depth() == CV_16U ? copy_unsaturated<std::uint16_t>
                             : copy_unsaturated<float>)(raw, saturation, inside);
    if (!stack.dark.empty()) inside -= stack.dark(used);
    for (const cv::Point& hot : hot_pixels) mend(hot, inside);
  };
}

}  // namespace arcfpm
