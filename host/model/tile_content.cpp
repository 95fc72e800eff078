#include "model/tile_content.hpp"

#include <opencv2/imgproc.hpp>

#include "model/tiling.hpp"
#include "support/numbers.hpp"

namespace arcfpm {
namespace {

using Patch = Eigen::Array<float, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

/// The side of the squares in which pixels are averaged.
constexpr int kBox = 5;

/// Those that lie wholly inside. On so few pixels, cv::blur would take several times as long to set up.
Patch box_means(const Eigen::Ref<const Patch>& values) {
  const Eigen::Index rows = values.rows() - kBox + 1;
  const Eigen::Index cols = values.cols() - kBox + 1;
  const auto down = [&](int i) { return values.middleRows(i, rows); };
  const Patch sums = down(0) + down(1) + down(2) + down(3) + down(4);
  const auto across = [&](int i) { return sums.middleCols(i, cols); };
  return (across(0) + across(1) + across(2) + across(3) + across(4)) * (1.0F / square(kBox));
}

/// The square of the detail in a frame's thumbnail over an area, in variances of its noise.
Patch excess_of(const Survey& survey, int frame, const cv::Rect& area) {
  constexpr int kRim = kBox / 2;
  const cv::Rect binned = survey.binned(area);
  cv::Mat1f padded;
  cv::copyMakeBorder(survey.frames[frame].thumbnail(binned), padded, kRim, kRim, kRim, kRim,
                     cv::BORDER_DEFAULT);
  const Eigen::Map<const Patch> around(padded[0], padded.rows, padded.cols);
  const auto values = around.block(kRim, kRim, binned.height, binned.width);
  const double exposure = survey.frames[frame].exposure;
  const auto of_dark = static_cast<float>(square(survey.noise / (survey.bin * exposure)) + 1e-30);
  const auto per_count = static_cast<float>(survey.shot_noise / (square(survey.bin) * exposure));
  Patch excess = (values - box_means(around)).square() / (of_dark + per_count * values.max(0));
  for (const cv::Point& hot : survey.hot_pixels) {
    const cv::Point at = survey.binned({hot, cv::Size(1, 1)}).tl();
    const cv::Rect spoiled = cv::Rect(at.x - kRim, at.y - kRim, kBox, kBox) & binned;
    if (!spoiled.empty())
      excess.block(spoiled.y - binned.y, spoiled.x - binned.x, spoiled.height, spoiled.width) = 0;
  }
  return excess;
}

/// Whether the mean excess of some frames is more than chance: at a pixel, around one, or all over.
bool shows_detail(const Patch& excess, int frames = 1) {
  // The mean of n squares exceeds 1 + 2 sqrt(x / n) + 2 x / n less often than exp(-x). The noise may also be
  // somewhat more than is assumed.
  constexpr double kRarity = 13;
  constexpr double kNoiseRoom = 1.1;
  const auto limit = [&](Eigen::Index pixels) {
    const double share = kRarity / static_cast<double>(pixels * frames);
    return kNoiseRoom + 2 * (std::sqrt(share) + share);
  };
  if (!(excess.mean() < limit(excess.size()) && excess.maxCoeff() < limit(1))) return true;
  // A square that reaches over the border holds less than one inside.
  return std::min(excess.rows(), excess.cols()) >= kBox &&
         !(box_means(excess).maxCoeff() < limit(square(kBox)));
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
  Patch pooled = Patch::Zero(survey.binned(area).height, survey.binned(area).width);
  for (const int led : sorted_indices(length(radii), [&](int i) { return radii[i]; })) {
    const double reach =
        std::max(sweep + kFringeReach * light.fresnel_width(), frames > 0 ? light.na() / 2 : 0);
    if (std::abs(radii[led] - light.na()) < reach) continue;
    const Patch excess = excess_of(survey, led, area);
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
