#include "io/exports/unwrap.hpp"

#include "fixtures.hpp"
#include "support/numbers.hpp"

namespace arcfpm::test {
namespace {

TEST(Unwrap, AHillOverSeveralBlocksIsContinuousWithItsGlassAtZeroDespiteADarkNoisyPatch) {
  cv::Mat1f truth(190, 300);
  cv::Mat1f wrapped_phase(truth.size());
  for (int i = 0; i < truth.size().area(); ++i) {
    const int row = i / truth.cols;
    truth(i) = static_cast<float>(std::max(0.0, 40 - 0.4 * std::hypot(i % truth.cols - 20, row - 30)));
    wrapped_phase(i) = static_cast<float>(std::remainder(truth(i), 2 * kPi));
  }
  cv::Mat1f amplitude(truth.size(), 1.0F);
  const cv::Rect dark(50, 40, 30, 12);
  amplitude(dark) = 0.02F;
  cv::RNG(1).fill(wrapped_phase(dark), cv::RNG::UNIFORM, -kPi, kPi);

  cv::Mat1f turns(truth.size(), 0.0F);
  BlockUnwrapper unwrapper(truth.size(), 64);
  for (int i = 0; i < unwrapper.count(); ++i) {
    const cv::Rect seen = unwrapper.with_halo(i);
    const cv::Mat1i own = unwrapper.own_turns(i, {amplitude(seen).clone(), wrapped_phase(seen).clone()});
    if (!own.empty()) own.convertTo(turns(unwrapper.block(i)), CV_32F);
  }
  const std::vector<int> offsets = unwrapper.offsets();
  for (int i = 0; i < unwrapper.count(); ++i) turns(unwrapper.block(i)) += offsets[i];
  EXPECT_LT(cv::norm(wrapped_phase + 2 * kPi * turns, truth, cv::NORM_INF, amplitude == 1), 1e-4);
}

TEST(Unwrap, ARampWithoutLightAddsNoTurnsBetweenLitParts) {
  cv::Mat1f amplitude(40, 200, 1.0F);
  cv::Mat1f phase(amplitude.size(), 0.2F);
  for (int col = 30; col < 170; ++col) {
    amplitude.col(col) = 0.02F;
    phase.col(col) = std::remainder(0.9 * (col - 30), 2 * kPi);
  }
  const cv::Mat1i turns = count_turns(amplitude, phase);
  EXPECT_EQ(cv::countNonZero(turns.colRange(170, 200)), 0);
  EXPECT_LE(cv::norm(turns, cv::NORM_INF), 1);
}

}  // namespace
}  // namespace arcfpm::test
