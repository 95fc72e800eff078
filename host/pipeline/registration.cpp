#include "pipeline/registration.hpp"

#include <opencv2/imgproc.hpp>

#include "support/numbers.hpp"

namespace arcfpm {
namespace {

constexpr int kPatch = 768;

/// Without the noise of single pixels, and without shading.
cv::Mat1f detail_of(const FieldImage& field, const cv::Rect& area) {
  const cv::Mat1f amplitude = amplitude_of(field.render(area));
  cv::Mat1f fine;
  cv::Mat1f coarse;
  cv::GaussianBlur(amplitude, fine, {}, 1.5);
  cv::blur(amplitude, coarse, {31, 31});
  return fine - coarse;
}

std::optional<Match> match_patch(const FieldImage& first, const FieldImage& second, const cv::Rect& patch, const cv::Point& guess, int radius) {
  const cv::Rect searched = cv::Rect(patch.x - radius, patch.y - radius, patch.width + 2 * radius, patch.height + 2 * radius) & first.area();
  cv::Mat1f scores;
  cv::matchTemplate(detail_of(first, searched), detail_of(second, patch - guess), scores, cv::TM_CCOEFF_NORMED);
  double score = 0;
  cv::Point peak;
  cv::minMaxLoc(scores, nullptr, &score, nullptr, &peak);
  if (score < 0.3 || !cv::Rect(1, 1, scores.cols - 2, scores.rows - 2).contains(peak)) return std::nullopt;
  const auto vertex = [&](const cv::Point& step) {
    const double before = scores(peak - step);
    const double after = scores(peak + step);
    return (before - after) / (2 * (before + after - 2 * score) - 1e-12);
  };
  const cv::Point whole = guess + searched.tl() + peak - patch.tl();
  return Match{{whole.x + vertex({1, 0}), whole.y + vertex({0, 1})}, score};
}

}  // namespace

cv::Mat1f amplitude_of(const ComplexImage& image) {
  std::array<cv::Mat1f, 2> parts;
  cv::split(image, parts.data());
  cv::magnitude(parts[0], parts[1], parts[0]);
  return parts[0];
}

std::optional<Match> match_fields(const FieldImage& first, const FieldImage& second, const cv::Point& guess, int radius) {
  const cv::Rect shared = first.area() & (second.area() + guess);
  // The part that stays inside the first image wherever the match turns out to be.
  const cv::Point inset(std::min(radius, shared.width * 2 / 5), std::min(radius, shared.height * 2 / 5));
  const cv::Rect safe(shared.tl() + inset, shared.br() - inset);
  if (std::min(safe.width, safe.height) < 8) return std::nullopt;
  const cv::Size size(std::min(kPatch, safe.width), std::min(kPatch, safe.height));
  std::optional<Match> best;
  // The middle first; the rest only if that is empty glass.
  for (const double along : {0.5, 0.25, 0.75, 0.0, 1.0}) {
    const cv::Point corner(safe.x + round_to_int(along * (safe.width - size.width)), safe.y + round_to_int(along * (safe.height - size.height)));
    const auto match = match_patch(first, second, {corner, size}, guess, radius);
    if (match && (!best || match->score > best->score)) best = match;
    if ((best && best->score > 0.6) || size == safe.size()) break;
  }
  return best;
}

}  // namespace arcfpm
