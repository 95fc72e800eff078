#include "model/tile_content.hpp"

#include <opencv2/imgproc.hpp>

#include "model/tiling.hpp"
#include "support/numbers.hpp"

namespace arcfpm {
namespace {

/// The square of the detail in a frame's thumbnail over an area, in variances of its noise.
cv::Mat1f excess_of(const Survey& survey, int frame, const cv::Rect& area) {
  const cv::Mat1f values = survey.frames[frame].thumbnail(survey.binned(area));
  const double exposure = survey.frames[frame].exposure;
  const cv::Mat1f variances = (square(survey.noise) + survey.shot_noise * exposure * cv::max(values, 0)) /
                                  square(survey.bin * exposure) +
                              1e-30;
  cv::Mat1f smooth;
  cv::blur(values, smooth, {5, 5});
  const cv::Mat1f detail = values - smooth;
  cv::Mat1f excess = detail.mul(detail) / variances;
  for (const cv::Point& hot : survey.hot_pixels) {
    const cv::Point at = survey.binned({hot, cv::Size(1, 1)}).tl() - survey.binned(area).tl();
    const cv::Rect around = cv::Rect(at.x - 2, at.y - 2, 5, 5) & cv::Rect({0, 0}, values.size());
    if (!around.empty()) excess(around) = 0;
  }
  return excess;
}

/// Whether the mean excess of some frames is more than chance: at a pixel, around one, or all over.
bool shows_detail(const cv::Mat1f& excess, int frames = 1) {
  // The mean of n squares exceeds 1 + 2 sqrt(x / n) + 2 x / n less often than exp(-x). The noise may also be
  // somewhat more than is assumed.
  constexpr double kRarity = 13;
  constexpr double kNoiseRoom = 1.1;
  const auto limit = [&](int pixels) {
    const double share = kRarity / (pixels * frames);
    return kNoiseRoom + 2 * (std::sqrt(share) + share);
  };
  if (!(as_array(excess).mean() < limit(excess.size().area()) && as_array(excess).maxCoeff() < limit(1)))
    return true;
  cv::Mat1f around;
  // A mirrored border would count its pixels twice.
  cv::blur(excess, around, {5, 5}, {-1, -1}, cv::BORDER_CONSTANT);
  return !(as_array(around).maxCoeff() < limit(25));
}

bool is_bright(const Survey& survey, const cv::Rect& area) {
  return cv::mean(survey.reference(survey.binned(area)))[0] > kClearlyBright * survey.white;
}

std::vector<double> radii_at(const Illumination& light, const cv::Rect& area) {
  std::vector<double> radii(light.led_count());
  for (int led = 0; led < length(radii); ++led)
    radii[led] = light.incidence(led, centre_of(light.microscope(), area)).norm();
  return radii;
}

}  // namespace

double reach_of_detail(const Survey& survey, const Illumination& light, const cv::Rect& area) {
  const std::vector<double> radii = radii_at(light, area);
  const double farthest = std::ranges::max(radii);
  const double inner = kInnerReach * light.na();
  const auto reach = [&](int led) { return radii[led] + light.na(); };
  // Of the frames that would reach the farthest, the innermost is likeliest to show something.
  for (const int led : sorted_indices(
           length(radii), [&](int i) { return std::pair(-std::min(farthest, reach(i)), radii[i]); })) {
    if (radii[led] >= inner && shows_detail(excess_of(survey, led, area))) return reach(led);
  }
  return inner + light.na();
}

bool is_bare_glass(const Survey& survey, const Illumination& light, const cv::Rect& area) {
  // In Fresnel widths: how far an arc's fringes reach. Those of a tiny source go on, so the frames within
  // half the NA of the edge are not asked either, except for the most central one.
  constexpr double kFringeReach = 10;
  // With fewer, and without direct light for a faint cell's own to beat against, one could go unseen.
  constexpr int kLeastFrames = 12;
  if (light.is_multiplexed() || !is_bright(survey, area)) return false;
  const double sweep =
      std::abs(wavefront_curvature(light.pose())) * light.microscope().pixel_mm * area.width / 2;
  const std::vector<double> radii = radii_at(light, area);
  int frames = 0;
  int bright = 0;
  cv::Mat1f pooled = cv::Mat1f::zeros(survey.binned(area).size());
  for (const int led : sorted_indices(length(radii), [&](int i) { return radii[i]; })) {
    const double reach =
        std::max(sweep + kFringeReach * light.fresnel_width(), frames > 0 ? light.na() / 2 : 0);
    if (std::abs(radii[led] - light.na()) < reach) continue;
    const cv::Mat1f excess = excess_of(survey, led, area);
    if (shows_detail(excess)) return false;
    ++frames;
    if (radii[led] > light.na()) continue;
    pooled += excess;
    ++bright;
  }
  return frames >= kLeastFrames && bright > 0 && !shows_detail(pooled / bright, bright);
}

bool is_nearly_bare(const Survey& survey, const cv::Rect& area) {
  const auto detail = [&](const cv::Mat1f& image) {
    cv::Mat1f smooth;
    cv::blur(image(survey.binned(area)), smooth, {3, 3});
    return cv::norm(image(survey.binned(area)), smooth, cv::NORM_INF) / survey.white;
  };
  return is_bright(survey, area) && detail(survey.reference) < 0.04 && detail(survey.scatter) < 2e-3;
}

}  // namespace arcfpm
