#include "stitch/correlation.hpp"

#include <opencv2/imgproc.hpp>

#include "support/rows.hpp"
#include "support/transform.hpp"

namespace arcfpm {
namespace {

/// Against surroundings that lie to one side, a ramp of phase would leave a rim along the border.
void remove_ramp(ComplexImage& image) {
  std::complex<double> across = 0;
  std::complex<double> down = 0;
  for (int y = 1; y < image.rows; y += 2) {
    for (int x = 1; x < image.cols; ++x) across += image(y, x) * std::conj(image(y, x - 1));
  }
  for (int y = 1; y < image.rows; ++y) {
    for (int x = 0; x < image.cols; x += 2) down += image(y, x) * std::conj(image(y - 1, x));
  }
  std::vector<Complex> along(image.cols);
  for (int x = 0; x < image.cols; ++x) along[x] = std::polar(1.0, -x * std::arg(across));
  for (int y = 0; y < image.rows; ++y)
    multiply_row(image[y], image.cols, along.data(), Complex(std::polar(1.0, -y * std::arg(down))));
}

}  // namespace

cv::Mat1f power_of(const ComplexImage& image) {
  cv::Mat1f power(image.size());
  for (int row = 0; row < image.rows; ++row) {
    std::transform(image[row], image[row] + image.cols, power[row],
                   [](Complex value) { return square(value.real()) + square(value.imag()); });
  }
  return power;
}

cv::Mat1f amplitude_of(const ComplexImage& image) {
  cv::Mat1f amplitude = power_of(image);
  cv::sqrt(amplitude, amplitude);
  return amplitude;
}

ComplexImage detail_of(const ComplexImage& image, double blur, int span) {
  ComplexImage fine;
  ComplexImage around;
  cv::Mat1f level;
  cv::GaussianBlur(image, fine, {}, blur);
  remove_ramp(fine);
  cv::blur(fine, around, {span, span});
  const cv::Mat1f amplitude = amplitude_of(fine);
  cv::blur(amplitude, level, {span, span});
  const cv::Mat1f length = amplitude_of(around) + 0.05;
  // The phase against that of its surroundings, which never wraps.
  for (int i = 0; i < fine.size().area(); ++i)
    fine(i) = {amplitude(i) - level(i), (fine(i) * std::conj(around(i))).imag() / length(i)};
  return fine;
}

BoxSums::BoxSums(const cv::Mat& image) { cv::integral(image, sums_, CV_64F); }

std::vector<Peak> correlation_peaks(const ComplexImage& first, const ComplexImage& second, cv::Rect offsets) {
  constexpr int kThinnest = 4;
  offsets = grown(offsets, 1) & cv::Rect(cv::Point(kThinnest - second.cols, kThinnest - second.rows),
                                         cv::Point(first.cols + 1 - kThinnest, first.rows + 1 - kThinnest));
  if (offsets.empty()) return {};
  // No larger than keeps those offsets from wrapping around.
  const auto side = [](int own, int other, int least, int end) {
    return cv::getOptimalDFTSize(std::max({own, other, own - least, other + end}));
  };
  const cv::Size size(side(first.cols, second.cols, offsets.x, offsets.br().x),
                      side(first.rows, second.rows, offsets.y, offsets.br().y));
  const auto spectrum_of = [&](const ComplexImage& image) {
    ComplexImage padded(size, Complex());
    image.copyTo(padded({{0, 0}, image.size()}));
    transform_2d(padded, padded);
    return padded;
  };
  ComplexImage products = spectrum_of(first);
  cv::mulSpectrums(products, spectrum_of(second), products, 0, true);
  transform_2d(products, products, cv::DFT_INVERSE | cv::DFT_SCALE);

  const BoxSums own(power_of(first));
  const BoxSums other(power_of(second));
  const auto shared_at = [&](const cv::Point& offset) {
    return cv::Rect({0, 0}, first.size()) & cv::Rect(offset, second.size());
  };
  cv::Mat1f scores(offsets.size());
  for (int y = 0; y < scores.rows; ++y) {
    for (int x = 0; x < scores.cols; ++x) {
      const cv::Point offset = offsets.tl() + cv::Point(x, y);
      const cv::Rect shared = shared_at(offset);
      const double norm = std::sqrt(std::max(0.0, own.over(shared) * other.over(shared - offset)));
      scores(y, x) = products(wrapped(offset.y, size.height), wrapped(offset.x, size.width)).real() /
                     static_cast<float>(norm + square(kFaintestDetail) * shared.area());
    }
  }
  cv::Mat1f highest;
  cv::dilate(scores, highest, cv::Mat());
  std::vector<Peak> peaks;
  for (int y = 1; y + 1 < scores.rows; ++y) {
    for (int x = 1; x + 1 < scores.cols; ++x) {
      const float score = scores(y, x);
      if (score < kLeastScore || score < highest(y, x)) continue;
      const cv::Point offset = offsets.tl() + cv::Point(x, y);
      peaks.push_back({vector_of(offset) + Vec2(parabola_vertex(scores(y, x - 1), score, scores(y, x + 1)),
                                                parabola_vertex(scores(y - 1, x), score, scores(y + 1, x))),
                       score, shared_at(offset).area()});
    }
  }
  std::ranges::stable_sort(peaks, {}, [](const Peak& peak) { return -peak.score * std::sqrt(peak.shared); });
  return peaks;
}

}  // namespace arcfpm
