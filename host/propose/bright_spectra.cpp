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
  cv::log(power + 1e-3 * median(sample_of(power)) + 1e-30, log_power);
  return {led, power, log_power};
}

/// One complex transform gives both.
std::pair<cv::Mat1f, cv::Mat1f> scores_of_pair(const BrightSpectrum& first, const BrightSpectrum& second,
                                               const cv::Mat1f& filter) {
  cv::Mat2f both(filter.size());
  const cv::Vec2f* a = first.transformed[0];
  const cv::Vec2f* b = second.transformed[0];
  cv::Vec2f* product = both[0];
  const float* weights = filter[0];
  for (int i = 0, end = filter.size().area(); i < end; ++i)
    product[i] = {weights[i] * (a[i][0] - b[i][1]), weights[i] * (a[i][1] + b[i][0])};
  transform_2d(both, both, cv::DFT_INVERSE);
  std::array<cv::Mat1f, 2> scores;
  cv::split(both, scores.data());
  for (cv::Mat1f& own : scores) own /= cv::norm(own) / own.cols + 1e-30;
  return {scores[0], scores[1]};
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
  cv::Mat1f mean = cv::Mat1f::zeros(patch.size());
  for (const BrightSpectrum& spectrum : spectra)
    cv::scaleAdd(spectrum.log_power, 1.0 / length(spectra), mean, mean);
  parallel_for(length(spectra),
               [&](int i) { spectra[i].transformed = transform(spectra[i].log_power -= mean); });
  return spectra;
}

cv::Mat1f rim_filter(int side, double radius) {
  cv::Mat1f filter = cv::Mat1f::zeros(side, side);
  const int reach = ceil_to_int(radius + kRimReach * kRimWidth);
  for (int y = -reach; y <= reach; ++y) {
    for (int x = -reach; x <= reach; ++x) {
      filter(wrapped(y, side), wrapped(x, side)) +=
          static_cast<float>(rim_weight(std::sqrt(x * x + y * y), radius, kRimWidth));
    }
  }
  transform_2d(filter, filter, cv::DFT_REAL_OUTPUT);
  return filter;
}

std::vector<cv::Mat1f> rim_scores(const std::vector<BrightSpectrum>& spectra, const cv::Mat1f& filter) {
  std::vector<cv::Mat1f> scores(spectra.size());
  parallel_for(divide_up(length(spectra), 2), [&](int pair) {
    const int first = 2 * pair;
    const int second = std::min(first + 1, length(spectra) - 1);
    std::tie(scores[first], scores[second]) = scores_of_pair(spectra[first], spectra[second], filter);
  });
  return scores;
}

}  // namespace arcfpm
