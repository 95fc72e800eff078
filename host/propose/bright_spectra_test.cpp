#include "propose/bright_spectra.hpp"

#include <gtest/gtest.h>

#include <opencv2/core.hpp>

namespace arcfpm::test {
namespace {

TEST(BrightSpectra, OneScoreIsThatOfTheWholeMap) {
  constexpr int kSide = 45;
  cv::Mat1f log_power(kSide, kSide);
  cv::RNG(1).fill(log_power, cv::RNG::NORMAL, 0, 1);
  BrightSpectrum spectrum{0, {}, {}};
  cv::dft(log_power, spectrum.transformed, cv::DFT_COMPLEX_OUTPUT);
  const cv::Mat2f filter = rim_filter(kSide, 11.3);
  const CircleMap map{0, Vec2::Zero(), rim_scores(spectrum, filter), 1};
  for (const Vec2& position : {Vec2(0, 0), Vec2(3.3, -7.8), Vec2(-30.5, 44.6)})
    EXPECT_NEAR(rim_score_at(spectrum, filter, position), map.at(position), 1e-4);
}

}  // namespace
}  // namespace arcfpm::test
