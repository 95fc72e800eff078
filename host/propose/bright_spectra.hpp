#pragma once

// A brightfield frame's spectrum shows two discs of the pupil's radius, at plus and minus its wave vector.

#include "frames/survey.hpp"
#include "model/thresholds.hpp"
#include "support/numbers.hpp"

namespace arcfpm {

/// Between the pixels of a map that wraps around.
inline double score_at(const cv::Mat1f& score, const Vec2& position) {
  const int col = floor_to_int(position.x());
  const int row = floor_to_int(position.y());
  const auto along = [&](int y) {
    const float* line = score[wrapped(y, score.rows)];
    return std::lerp<double>(line[wrapped(col, score.cols)], line[wrapped(col + 1, score.cols)],
                             position.x() - col);
  };
  return std::lerp(along(row), along(row + 1), position.y() - row);
}

/// How much a frame's spectrum looks like the pupil, for every centre. Periodic, as aliased spectra are.
struct CircleMap {
  int led;
  Vec2 point;
  cv::Mat1f score;
  double pixels_per_na;

  [[nodiscard]] double at(const Vec2& direction) const { return score_at(score, direction * pixels_per_na); }
};

struct BrightSpectrum {
  int led;
  cv::Mat1f power;
  /// Less the mean of all, which is the specimen's own spectrum; and the transform of that.
  cv::Mat1f log_power;
  cv::Mat2f transformed{};
};

/// In camera pixels: enough for a pupil of 50 pixels' radius.
int spectrum_patch_side(const Microscope& microscope);
/// Of up to `most` frames, spread evenly over those that are bright in the patch.
std::vector<BrightSpectrum> bright_spectra(const Stack& stack, const Survey& survey, const cv::Rect& patch,
                                           int most = INT_MAX);

/// In pixels: the width of the filter that finds a rim. In its widths: how far it reaches.
inline constexpr double kRimWidth = 1.5;
inline constexpr double kRimReach = 4;

/// Positive just inside the pupil's rim and negative just outside, with no mean. All are in pixels.
inline double rim_weight(double distance, double radius, double width) {
  const double inside = (radius - distance) / width;
  return inside * std::exp(static_cast<float>(-square(inside) / 2)) / std::max(1.0, distance);
}
/// Transformed, and real as it is symmetric.
cv::Mat1f rim_filter(int side, double radius);

/// For every centre, with unit variance.
std::vector<cv::Mat1f> rim_scores(const std::vector<BrightSpectrum>& spectra, const cv::Mat1f& filter);
/// The same for that part of the rim alone which lies outside the opposite disc. Within it the two discs add
/// up if the specimen absorbs but cancel if it is clear, and the step at the rim has either sign.
std::vector<cv::Mat1f> outer_rim_scores(const std::vector<BrightSpectrum>& spectra, int side, double radius);

/// Gives a small part of rim_scores' maps, which costs far less than the whole.
class LocalRim {
 public:
  LocalRim(int side, double radius);
  [[nodiscard]] cv::Mat1f scores(const BrightSpectrum& spectrum, const cv::Rect& centres) const;

 private:
  int reach_;
  std::vector<std::pair<cv::Point, float>> weights_;
  cv::Mat2f squared_filter_;
};

/// The filter's sum at one centre, in pixels of the spectrum, over level(frequency, index in the spectrum).
template <class Level>
double rim_sum(int side, const Vec2& centre, double radius, double width, Level level) {
  const double reach = kRimReach * width;
  double sum = 0;
  for (int y = ceil_to_int(centre.y() - radius - reach); y < centre.y() + radius + reach; ++y) {
    const double half = std::sqrt(std::max(0.0, square(radius + reach) - square(y - centre.y())));
    for (int x = ceil_to_int(centre.x() - half); x < centre.x() + half; ++x) {
      const double squared = (Vec2(x, y) - centre).squaredNorm();
      if (squared < square(radius - reach)) continue;
      sum += rim_weight(std::sqrt(squared), radius, width) *
             level(Vec2(x, y), cv::Point(wrapped(x, side), wrapped(y, side)));
    }
  }
  return sum;
}

}  // namespace arcfpm
