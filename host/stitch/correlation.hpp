#pragma once

#include "stitch/field_view.hpp"

namespace arcfpm {

/// In amplitude or radians. Fainter detail is bare glass, whatever its artefacts correlate with.
inline constexpr double kFaintestDetail = 0.004;
/// Detail that this correlates less with is unlike it.
inline constexpr double kLeastScore = 0.35;
/// Detail that is this strong is the specimen's, and must show in any other view of its place.
inline constexpr double kPlainDetail = 0.03;

cv::Mat1f amplitude_of(const ComplexImage& image);
cv::Mat1f power_of(const ComplexImage& image);

/// The amplitude as the real part and the phase as the imaginary one, blurred by `blur` pixels against noise,
/// and without what varies more slowly than over `span`.
ComplexImage detail_of(const ComplexImage& image, double blur, int span);

/// Sums over rectangles of an image.
class BoxSums {
 public:
  explicit BoxSums(const cv::Mat& image);
  [[nodiscard]] double over(const cv::Rect& area) const {
    return sums_(area.br()) + sums_(area.tl()) - sums_(area.y, area.br().x) - sums_(area.br().y, area.x);
  }

 private:
  cv::Mat1d sums_;
};

struct Peak {
  /// Where the second image's first pixel lies in the first.
  Vec2 offset;
  double score;
  /// The pixels that the images share there.
  int shared;
};

/// The peaks, among `offsets`, of the normalised correlation over whatever two images of detail share at
/// each. So a thin overlap is used in full. Those that chance is least likely to give come first.
std::vector<Peak> correlation_peaks(const ComplexImage& first, const ComplexImage& second, cv::Rect offsets);

}  // namespace arcfpm
