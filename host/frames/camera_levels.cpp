#include "frames/camera_levels.hpp"

#include <fmt/format.h>

#include <opencv2/core.hpp>
#include <opencv2/imgproc.hpp>

#include "frames/camera_faults.hpp"
#include "support/numbers.hpp"

namespace arcfpm {
namespace {

cv::Mat1f without_dark(const Stack& stack, int frame, const cv::Rect& area) {
  cv::Mat1f pixels;
  stack.frames.read(frame, area).convertTo(pixels, CV_32F);
  cv::patchNaNs(pixels);
  if (!stack.dark.empty()) pixels -= stack.dark(area);
  return pixels;
}

}  // namespace

double pixel_noise(const Stack& stack, int frame) {
  const cv::Size size = stack.frames.size;
  const cv::Mat1f crop = without_dark(
      stack, frame, cv::Rect(size.width / 2 - 256, size.height / 2 - 256, 512, 512) & stack.frames.area());
  cv::Mat1f power = crop.colRange(1, crop.cols) - crop.colRange(0, crop.cols - 1);
  cv::resize(power.mul(power), power, {divide_up(crop.cols, 16), divide_up(crop.rows, 16)}, 0, 0,
             cv::INTER_AREA);
  return std::sqrt(quantile(values_of(power), 0.25) / 2);
}

void find_bright_noise(const Stack& stack, int frame, Survey& survey) {
  constexpr int kCellsPerSide = 6;
  const cv::Mat raw = stack.frames.read(frame, stack.frames.area());
  const cv::Size cell(std::min(32, raw.cols), std::min(32, raw.rows));
  std::vector<double> per_count, variances;
  for (int i = 0; i < square(kCellsPerSide); ++i) {
    const cv::Rect area({(raw.cols - cell.width) * (i % kCellsPerSide) / (kCellsPerSide - 1),
                         (raw.rows - cell.height) * (i / kCellsPerSide) / (kCellsPerSide - 1)},
                        cell);
    cv::Mat1f pixels;
    raw(area).convertTo(pixels, CV_32F, 1, -survey.offset);
    if (!stack.dark.empty()) pixels -= stack.dark(area);
    const double level = cv::mean(pixels)[0];
    const double variance = cv::norm(noise_of(pixels), cv::NORM_L2SQR) / area.area();
    if (!(level > kBrightLighting * survey.white)) continue;
    per_count.push_back(std::max(0.0, variance - square(survey.noise)) / level);
    variances.push_back(variance);
  }
  survey.shot_noise = quantile(per_count, 0.3);
  survey.bright_variance = quantile(variances, 0.3);
}

std::vector<cv::Point> find_hot_pixels(const Stack& stack, const std::vector<int>& darkest,
                                       const Survey& survey) {
  cv::Mat least = stack.frames.read(darkest[0], stack.frames.area()).clone();
  for (int i = 1; i < std::min(4, length(darkest)); ++i)
    cv::min(least, stack.frames.read(darkest[i], stack.frames.area()), least);
  cv::Mat candidates;
  cv::findNonZero(least > survey.offset + 8 * survey.noise + 1e-3 * survey.white, candidates);
  std::vector<cv::Point> hot;
  for (std::size_t i = 0; i < candidates.total(); ++i) {
    const cv::Point at = candidates.ptr<cv::Point>()[i];
    const cv::Rect around = cv::Rect(at.x - 1, at.y - 1, 3, 3) & stack.frames.area();
    const auto light = [&](const cv::Rect& area) {
      return cv::sum(least(area))[0] - (stack.dark.empty() ? 0 : cv::sum(stack.dark(area))[0]) -
             survey.offset * area.area();
    };
    const double own = light({at, cv::Size(1, 1)});
    if (own > 8 * survey.noise + 8 * std::max(0.0, light(around) - own) / (around.area() - 1))
      hot.push_back(at);
  }
  return hot;
}

double camera_ceiling(const FrameSource& frames, const std::vector<Thumbnail>& thumbnails,
                      const std::vector<double>& means) {
  const int fullest = sorted_indices(frames.count, [&](int led) {
                        return std::pair(thumbnails[led].peak, means[led]);
                      }).back();
  const float peak = thumbnails[fullest].peak;
  const cv::Mat frame = frames.read(fullest, frames.area());
  if (is_piled_up(frame, peak)) return peak;
  // LEDs differ, so frames share their peak only if something holds it.
  constexpr int kLeastSharing = 3;
  const bool is_shared = std::ranges::count(thumbnails, peak, &Thumbnail::peak) >= kLeastSharing;
  return is_shared && is_piled_up_softly(frame, peak) ? kSoftCeiling * peak : HUGE_VAL;
}

void check_offset(const Stack& stack, double darkest_level, double measured, double peak, Survey& survey) {
  constexpr double kRounding = 1e-4;
  if (darkest_level >= survey.offset - survey.noise - kRounding * peak) return;
  survey.findings.emplace_back(
      stack.dark.empty()
          ? fmt::format(
                "the dark level of {:.4g} is above the darkest frames, so {:.4g} is taken for the camera's "
                "offset; correct or remove 'dark_level'",
                survey.offset, measured)
          : fmt::format(
                "the dark frame is brighter than the darkest frames, and {:.3g} is taken off it; take it "
                "again with their exposure and without any light",
                -measured),
      Grade::good);
  survey.offset = measured;
}

void add_even_floor(const std::vector<double>& floors, const std::vector<double>& levels, Survey& survey) {
  constexpr double kEvenness = 4;
  const double floor = std::ranges::min(survey.frames, {}, &FrameSurvey::floor).floor;
  if (floor - survey.offset > survey.noise + kEvenness * (median(levels) - median(floors)))
    survey.offset = floor;
}

}  // namespace arcfpm
