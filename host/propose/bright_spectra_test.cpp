#include "propose/bright_spectra.hpp"

#include <gtest/gtest.h>

#include <opencv2/core.hpp>

namespace arcfpm::test {
namespace {

TEST(BrightSpectra, TheSumAtOneCentreIsThatOfTheWholeMapForAPairAndAnOddOne) {
  constexpr int kSide = 45;
  constexpr double kRadius = 11.3;
  cv::RNG random(1);
  std::vector<BrightSpectrum> spectra(3);
  for (BrightSpectrum& spectrum : spectra) {
    spectrum.log_power.create(kSide, kSide);
    random.fill(spectrum.log_power, cv::RNG::NORMAL, 0, 1);
    cv::dft(spectrum.log_power, spectrum.transformed, cv::DFT_COMPLEX_OUTPUT);
  }
  const auto scores = rim_scores(spectra, rim_filter(kSide, kRadius));
  for (const int i : {0, 1, 2}) {
    cv::Mat1f sums(kSide, kSide);
    for (int at = 0; at < square(kSide); ++at) {
      sums(at) = static_cast<float>(
          rim_sum(kSide, Eigen::Vector2i(at % kSide, at / kSide).cast<double>(), kRadius, kRimWidth,
                  [&](const Vec2&, const cv::Point& pixel) { return spectra.at(i).log_power(pixel); }));
    }
    EXPECT_LT(cv::norm(sums * (kSide / cv::norm(sums)), scores.at(i), cv::NORM_INF), 0.01);
    // These centres cross the map's border.
    const cv::Rect centres(-3, 40, 7, 9);
    EXPECT_LT(cv::norm(LocalRim(kSide, kRadius).scores(spectra.at(i), centres),
                       cv::repeat(scores.at(i), 2, 2)(centres + cv::Point(kSide, 0)), cv::NORM_INF),
              0.01);
  }
}

}  // namespace
}  // namespace arcfpm::test
