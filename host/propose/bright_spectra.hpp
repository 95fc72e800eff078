#pragma once

// A brightfield frame's spectrum shows two discs of the pupil's radius, at plus and minus its wave vector.

#include "frames/survey.hpp"
#include "support/numbers.hpp"

namespace arcfpm {

/// Scores have unit variance, and the best of a million random boards reaches about this.
inline constexpr double kChanceScore = 5.5;

/// How much a frame's spectrum looks like the pupil, for every centre. Periodic, as aliased spectra are.
struct CircleMap {
  int led;
  Vec2 point;
  cv::Mat1f score;
  double pixels_per_na;

  [[nodiscard]] double at(const Vec2& direction) const {
    const Vec2 position = direction * pixels_per_na;
    const int col = floor_to_int(position.x());
    const int row = floor_to_int(position.y());
    const auto along = [&](int y) {
      const float* line = score[wrapped(y, score.rows)];
      return std::lerp<double>(line[wrapped(col, score.cols)], line[wrapped(col + 1, score.cols)],
                               position.x() - col);
    };
    return std::lerp(along(row), along(row + 1), position.y() - row);
  }
};

struct BrightSpectrum {
  int led;
  cv::Mat1f power;
  /// The transform of its log power, less the mean of all, which is the specimen's own spectrum.
  cv::Mat2f transformed;
};

/// In camera pixels: enough for a pupil of 50 pixels' radius.
int spectrum_patch_side(const Microscope& microscope);
/// Of up to `most` frames, spread evenly over those that are bright in the patch.
std::vector<BrightSpectrum> bright_spectra(const Stack& stack, const Survey& survey, const cv::Rect& patch,
                                           int most = INT_MAX);

/// Positive just inside the pupil's rim and negative just outside, with no mean. All are in pixels.
inline double rim_weight(double distance, double radius, double width) {
  const double inside = (radius - distance) / width;
  return inside * std::exp(-square(inside) / 2) / std::max(1.0, distance);
}
cv::Mat2f rim_filter(int side, double radius);
/// For CircleMap, with unit variance.
cv::Mat1f rim_scores(const BrightSpectrum& spectrum, const cv::Mat2f& filter);
/// CircleMap::at() of those scores for one position, in pixels of the spectrum, without making the rest.
double rim_score_at(const BrightSpectrum& spectrum, const cv::Mat2f& filter, const Vec2& position);

}  // namespace arcfpm
