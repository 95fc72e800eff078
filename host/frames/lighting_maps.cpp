#include "frames/lighting_maps.hpp"

#include <opencv2/imgproc.hpp>
#include <set>

#include "support/numbers.hpp"

namespace arcfpm {
namespace {

/// An arc needs a dark side, which scattered light lifts, and a step that the specimen alone would not make.
constexpr double kDarkSide = 0.35;
constexpr double kLeastStep = 0.45;
/// Less brightfield than this share of the field is a speck.
constexpr double kLeastBrightShare = 0.005;

/// Smoothing frame and reference alike weights each pixel by its light, and bridges opaque parts.
cv::Mat1f bridged(const cv::Mat1f& image) {
  cv::Mat1f near;
  cv::Mat1f far;
  cv::GaussianBlur(image, near, {}, 1);
  cv::blur(image, far, {15, 15});
  return near + 0.02 * far;
}

/// `clear` is the usable part of the reference, and `weight` its square, bridged.
LightingMap lighting_map(const Survey& survey, int led, const cv::Mat1f& clear, const cv::Mat1f& weight) {
  LightingMap map{led, bridged(survey.frames[led].thumbnail.mul(clear)) / weight};
  const auto values = sample_of(map.smooth, survey.usable);
  const double high = quantile(values, 0.99);
  if (high <= kBrightLighting) return map;
  const double top = median(sample_of(map.smooth, survey.usable & (map.smooth > kClearlyBright * high)));
  // A frame that lies wholly within a soft edge shows neither its LED's level nor where that edge is.
  if (top <= kClearlyBright) {
    if (top > kBrightLighting) map.weak_level = top;
    return map;
  }
  map.level = top;
  map.smooth /= map.level;
  const double low = quantile(values, 0.01) / map.level;
  map.has_arc = low < kDarkSide && high / map.level > std::max(kClearlyBright, low + kLeastStep);
  return map;
}

}  // namespace

std::vector<LightingMap> lighting_maps(const Survey& survey, const Microscope& microscope) {
  std::set<int> chosen;
  for (int led = 0; led < microscope.led_count(); ++led) {
    if (survey.frames[led].bright_share < kLeastBrightShare) continue;
    chosen.insert(led);
    for (const int other : microscope.neighbours(led, 6)) chosen.insert(other);
  }
  std::erase_if(chosen, [&](int led) { return survey.frames[led].dead; });
  const std::vector<int> list(chosen.begin(), chosen.end());
  std::vector<LightingMap> maps(list.size());
  cv::Mat1f clear = cv::Mat1f::zeros(survey.reference.size());
  survey.reference.copyTo(clear, survey.usable);
  const cv::Mat1f weight = cv::max(bridged(clear.mul(clear)), 1e-6 * square(survey.white));
  parallel_for(length(list), [&](int j) { maps[j] = lighting_map(survey, list[j], clear, weight); });
  return maps;
}

}  // namespace arcfpm
