#include "propose/bright_spectra.hpp"

#include <opencv2/imgproc.hpp>
#include "support/transform.hpp"

namespace arcfpm {
namespace {

cv::Mat2f transform(const cv::Mat1f& image) {
  cv::Mat2f spectrum;
  transform_2d(image, spectrum, cv::DFT_COMPLEX_OUTPUT);
  return spectrum;
}

BrightSpectrum spectrum_of_frame(int led, const cv::Mat& frame) {
  cv::Mat1f pixels;
  cv::Mat1f window;
  frame.convertTo(pixels, CV_32F);
  cv::patchNaNs(pixels);
  cv::createHanningWindow(window, pixels.size(), CV_32F);
  std::array<cv::Mat1f, 2> parts;
  cv::split(transform((pixels - cv::mean(pixels)[0]).mul(window)), parts.data());
  const cv::Mat1f power = parts[0].mul(parts[0]) + parts[1].mul(parts[1]);
  cv::Mat1f log_power;
  cv::log(power + 1e-3 * median(values_of(power)) + 1e-30, log_power);
  return {led, power, transform(log_power)};
}

}  // namespace

int spectrum_patch_side(const Microscope& microscope) {
  return std::min(
      {microscope.rows, microscope.cols, cv::getOptimalDFTSize(round_to_int(50 / microscope.cutoff()))});
}

std::vector<BrightSpectrum> bright_spectra(const Stack& stack, const Survey& survey, const cv::Rect& patch,
                                           int most) {
  std::vector<int> bright;
  for (int led = 0; led < length(survey.frames); ++led) {
    if (survey.mean_lighting(led, patch) >= kClearlyBright) bright.push_back(led);
  }
  std::vector<BrightSpectrum> spectra(std::min(most, length(bright)));
  parallel_for(length(spectra), [&](int i) {
    const int led = bright[i * bright.size() / spectra.size()];
    spectra[i] = spectrum_of_frame(led, stack.frames.read(led, patch));
  });
  cv::Mat2f mean = cv::Mat2f::zeros(patch.size());
  for (const BrightSpectrum& spectrum : spectra) mean += spectrum.transformed / length(spectra);
  for (BrightSpectrum& spectrum : spectra) spectrum.transformed -= mean;
  return spectra;
}

cv::Mat2f rim_filter(int side, double radius) {
  constexpr double kWidth = 1.5;
  cv::Mat1f filter = cv::Mat1f::zeros(side, side);
  const int reach = ceil_to_int(radius + 4 * kWidth);
  for (int y = -reach; y <= reach; ++y) {
    for (int x = -reach; x <= reach; ++x) {
      filter(wrapped(y, side), wrapped(x, side)) +=
          static_cast<float>(rim_weight(std::sqrt(x * x + y * y), radius, kWidth));
    }
  }
  return transform(filter);
}

cv::Mat1f rim_scores(const BrightSpectrum& spectrum, const cv::Mat2f& filter) {
  cv::Mat2f product;
  cv::Mat1f scores;
  cv::mulSpectrums(spectrum.transformed, filter, product, 0);
  transform_2d(product, scores, cv::DFT_INVERSE | cv::DFT_REAL_OUTPUT);
  return scores / (cv::norm(scores) / scores.cols + 1e-30);
}

double rim_score_at(const BrightSpectrum& spectrum, const cv::Mat2f& filter, const Vec2& position) {
  const int side = filter.cols;
  const auto interpolation = [&](double place) {
    const double below = std::floor(place);
    return Eigen::VectorXcf(Eigen::VectorXcf::NullaryExpr(side, [&](Eigen::Index k) {
      const double angle = 2 * kPi * static_cast<double>(k) / side;
      return std::complex<float>(std::polar(1.0, angle * below) *
                                 (1.0 + (place - below) * (std::polar(1.0, angle) - 1.0)));
    }));
  };
  // Rows of the images are columns here.
  const auto as_array = [&](const cv::Mat2f& image) {
    return Eigen::Map<const Eigen::ArrayXXcf>(image.ptr<std::complex<float>>(), side, side);
  };
  const Eigen::MatrixXcf product = as_array(spectrum.transformed) * as_array(filter);
  const std::complex<float> score =
      interpolation(position.x()).transpose() * (product * interpolation(position.y()));
  // By Parseval's theorem, this norm is the scores' RMS.
  return score.real() / (product.norm() + 1e-30);
}

}  // namespace arcfpm
