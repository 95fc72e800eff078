#include "stitch/glass_level.hpp"

#include "fixtures.hpp"
#include "support/numbers.hpp"

namespace arcfpm::test {
namespace {

TEST(GlassLevel, RemovesBroadBlobsAndKeepsAFlatToppedStep) {
  const cv::Rect step(40, 30, 25, 25);
  CellMeans means{ComplexImage(100, 120), cv::Mat1f(100, 120, 1.0F)};
  for (int y = 0; y < 100; ++y) {
    for (int x = 0; x < 120; ++x) {
      const double blobs = 2 + std::sin(2 * kPi * x / 70) * std::cos(2 * kPi * y / 90);
      means.field(y, x) = std::polar(1.0, blobs + (step.contains(cv::Point(x, y)) ? 1.2 : 0));
    }
  }
  ComplexImage levelled = means.field.clone();
  GlassLevel(means, 1).remove(levelled, {0, 0});
  double worst = 0;
  for (int y = 0; y < 100; ++y) {
    for (int x = 0; x < 120; ++x)
      worst =
          std::max(worst, std::abs(std::arg(levelled(y, x)) - (step.contains(cv::Point(x, y)) ? 1.2 : 0)));
  }
  EXPECT_LT(worst, 0.1);
}

}  // namespace
}  // namespace arcfpm::test
