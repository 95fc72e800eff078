#include "stitch/registration.hpp"

namespace arcfpm {
namespace {

constexpr int kPatch = 384;

std::optional<Match> match_patch(const FieldView& first, const FieldView& second, const cv::Rect& patch,
                                 const cv::Point& guess, int radius) {
  const cv::Rect own = patch & first.area();
  const cv::Rect other = (grown(patch, radius) - guess) & second.area();
  if (own.empty() || other.empty()) return std::nullopt;
  const auto detail = [](const ComplexImage& image) { return detail_of(image, 1.5, 31); };
  const cv::Point between = own.tl() - other.tl();
  const std::vector<Peak> peaks = correlation_peaks(detail(first.render(own)), detail(second.render(other)),
                                                    grown({guess - between, cv::Size(1, 1)}, radius));
  if (peaks.empty()) return std::nullopt;
  return Match{peaks[0].offset + vector_of(between), peaks[0].score, vector_of(own.tl() + own.br()) / 2};
}

}  // namespace

double matching_bytes(int radius) { return 64 * square(kPatch + 2.0 * radius); }

std::optional<Match> match_at(const FieldView& first, const FieldView& second, const Vec2& place,
                              const cv::Point& guess, int radius) {
  const cv::Rect shared = first.area() & (second.area() + guess);
  const cv::Size size(std::min(kPatch, shared.width), std::min(kPatch, shared.height));
  const cv::Point corner = rounded(place) - cv::Point(size / 2);
  return match_patch(first, second,
                     {{std::clamp(corner.x, shared.x, shared.br().x - size.width),
                       std::clamp(corner.y, shared.y, shared.br().y - size.height)},
                      size},
                     guess, radius);
}

std::optional<Match> match_channels(const FieldView& first, const FieldView& second, int radius) {
  const Vec2 sides = vector_of(first.size);
  std::optional<Match> best;
  // The middle first; the rest only if that is empty glass.
  for (const Vec2& place : {Vec2(2, 2), Vec2(1, 1), Vec2(3, 3), Vec2(1, 3), Vec2(3, 1)}) {
    const auto match = match_at(first, second, place.cwiseProduct(sides) / 4, {0, 0}, radius);
    if (match && (!best || match->score > best->score)) best = match;
    if ((best && best->score > 0.6) || sides.maxCoeff() <= kPatch) break;
  }
  return best;
}

std::optional<double> excess_scale(const FieldView& first, const FieldView& second, int radius) {
  const cv::Size field = first.size;
  const cv::Size size(std::min(kPatch, field.width / 3), std::min(kPatch, field.height / 3));
  std::vector<Match> matches;
  for (int i = 0; i < 4; ++i) {
    const cv::Point corner((1 + 14 * (i % 2)) * (field.width - size.width) / 16,
                           (1 + 14 * (i / 2)) * (field.height - size.height) / 16);
    if (const auto match = match_patch(first, second, {corner, size}, {0, 0}, radius))
      matches.push_back(*match);
  }
  std::vector<double> scales;
  for (int a = 0; a < length(matches); ++a) {
    for (int b = 0; b < a; ++b) {
      const Vec2 apart = matches[a].place - matches[b].place;
      scales.push_back(apart.dot(matches[a].offset - matches[b].offset) / apart.squaredNorm());
    }
  }
  if (scales.size() < 3) return std::nullopt;
  // Pairs that disagree on the sign show noise.
  return quantile(scales, 0) * quantile(scales, 1) > 0 ? median(scales) : 0;
}

}  // namespace arcfpm
