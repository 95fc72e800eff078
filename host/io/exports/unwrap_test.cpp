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
  arcfpm::Run run;
  count_turns(
      truth.size(), 64,
      [&](const cv::Rect& area) {
        return PolarImage{amplitude(area).clone(), wrapped_phase(area).clone()};
      },
      [&](const cv::Rect& area, const cv::Mat1i& counts) { counts.convertTo(turns(area), CV_32F); }, 0, run);
  EXPECT_LT(cv::norm(wrapped_phase + 2 * kPi * turns, truth, cv::NORM_INF, amplitude == 1), 1e-4);
}

}  // namespace
}  // namespace arcfpm::test
