#include "stitch/registration.hpp"

#include <opencv2/imgproc.hpp>

#include "support/numbers.hpp"
#include "support/transform.hpp"

namespace arcfpm {
namespace {

constexpr int kPatch = 768;
/// In amplitude. Below this a part is empty glass, whatever its artefacts correlate with.
constexpr double kFaintestDetail = 0.004;

/// Without the noise of single pixels, and without shading.
cv::Mat1f detail_of(const FieldImage& field, const cv::Rect& area) {
  const cv::Mat1f amplitude = amplitude_of(field.render(area));
  cv::Mat1f fine;
  cv::Mat1f coarse;
  cv::GaussianBlur(amplitude, fine, {}, 1.5);
  cv::blur(amplitude, coarse, {31, 31});
  return fine - coarse;
}

/// Normalised correlation over whatever the two parts share at each offset, so that a thin overlap is used in
/// full however far off the guess is.
std::optional<Match> match_parts(const FieldImage& first, const FieldImage& second, const cv::Rect& patch,
                                 const cv::Point& guess, int radius) {
  const cv::Rect grown(patch.x - radius, patch.y - radius, patch.width + 2 * radius,
                       patch.height + 2 * radius);
  const std::array<cv::Rect, 2> parts{grown & first.area(), (grown - guess) & second.area()};
  const cv::Size size(cv::getOptimalDFTSize(grown.width + radius + 2),
                      cv::getOptimalDFTSize(grown.height + radius + 2));
  const auto transform = [&](const cv::Mat1f& values, const cv::Point& at) {
    cv::Mat1f padded = cv::Mat1f::zeros(size);
    values.copyTo(padded(cv::Rect(at - grown.tl(), values.size())));
    cv::Mat2f spectrum;
    transform_2d(padded, spectrum);
    return spectrum;
  };
  // For each part: its detail, that squared, and its extent.
  std::array<std::array<cv::Mat2f, 3>, 2> spectra;
  for (const int i : {0, 1}) {
    const cv::Mat1f detail = detail_of(i == 0 ? first : second, parts.at(i));
    const cv::Point at = parts.at(i).tl() + i * guess;
    spectra.at(i) = {transform(detail, at), transform(detail.mul(detail), at),
                     transform(cv::Mat1f::ones(detail.size()), at)};
  }
  const auto correlate = [&](int a, int b) {
    cv::Mat2f product;
    cv::Mat1f sums;
    cv::mulSpectrums(spectra[0].at(a), spectra[1].at(b), product, 0, true);
    transform_2d(product, sums, cv::DFT_INVERSE | cv::DFT_SCALE | cv::DFT_REAL_OUTPUT);
    return sums;
  };
  const cv::Mat1f shared = correlate(2, 2);
  cv::Mat1f norms;
  cv::sqrt(cv::max(correlate(1, 2).mul(correlate(2, 1)), 0), norms);
  const cv::Mat1f scores =
      correlate(0, 0) / (norms + kFaintestDetail * kFaintestDetail * cv::max(shared, patch.area() / 8.0));

  const auto score_at = [&](const cv::Point& offset) {
    return scores(wrapped(offset.y, size.height), wrapped(offset.x, size.width));
  };
  cv::Point peak;
  double most = 0;
  for (int y = -radius; y <= radius; ++y) {
    for (int x = -radius; x <= radius; ++x) {
      // Chance does better on a sliver than on a wide overlap.
      const double significance =
          score_at({x, y}) *
          std::sqrt(std::max(0.0F, shared(wrapped(y, size.height), wrapped(x, size.width))));
      if (significance > most) peak = {x, y};
      most = std::max(most, significance);
    }
  }
  const double score = score_at(peak);
  if (score < 0.35) return std::nullopt;
  const auto vertex = [&](const cv::Point& step) {
    const double before = score_at(peak - step);
    const double after = score_at(peak + step);
    return std::clamp((before - after) / (2 * (before + after - 2 * score) - 1e-12), -1.0, 1.0);
  };
  return Match{{guess.x + peak.x + vertex({1, 0}), guess.y + peak.y + vertex({0, 1})},
               score,
               {patch.x + patch.width / 2.0, patch.y + patch.height / 2.0}};
}

}  // namespace

double matching_bytes(int radius) { return 64 * square(kPatch + 3.0 * radius); }

cv::Mat1f amplitude_of(const ComplexImage& image) {
  std::array<cv::Mat1f, 2> parts;
  cv::split(image, parts.data());
  cv::magnitude(parts[0], parts[1], parts[0]);
  return parts[0];
}

std::optional<Match> match_fields(const FieldImage& first, const FieldImage& second, const cv::Point& guess,
                                  int radius) {
  const cv::Rect shared = first.area() & (second.area() + guess);
  if (shared.empty()) return std::nullopt;
  const cv::Size size(std::min(kPatch, shared.width), std::min(kPatch, shared.height));
  std::optional<Match> best;
  // The middle first; the rest only if that is empty glass.
  for (const double along : {0.5, 0.25, 0.75, 0.0, 1.0}) {
    const cv::Point corner(shared.x + round_to_int(along * (shared.width - size.width)),
                           shared.y + round_to_int(along * (shared.height - size.height)));
    const auto match = match_parts(first, second, {corner, size}, guess, radius);
    if (match && (!best || match->score > best->score)) best = match;
    if ((best && best->score > 0.6) || size == shared.size()) break;
  }
  return best;
}

std::optional<double> excess_scale(const FieldImage& first, const FieldImage& second, int radius) {
  const cv::Size field = first.area().size();
  const cv::Size size(std::min(kPatch / 2, field.width / 3), std::min(kPatch / 2, field.height / 3));
  std::vector<Match> matches;
  for (int i = 0; i < 4; ++i) {
    const cv::Point corner((1 + 14 * (i % 2)) * (field.width - size.width) / 16,
                           (1 + 14 * (i / 2)) * (field.height - size.height) / 16);
    if (const auto match = match_parts(first, second, {corner, size}, {0, 0}, radius))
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
