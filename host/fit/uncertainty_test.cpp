#include "fit/uncertainty.hpp"

#include <gtest/gtest.h>

namespace arcfpm::test {
namespace {

TEST(Uncertainty, ATiltThatMayBeChanceIsTakenAwayWithWhatItMoved) {
  BoardEstimate estimate{
      PoseEstimate{.pose = {1, 0, 1.5, 0, 0, 70}, .sigma = {0.1, 0.1, 1, 1, 0.1, 0.1, 0.01}}};
  estimate.correlation(kDx, kThetaX) = estimate.correlation(kThetaX, kDx) = 0.8;
  const BoardEstimate level = without_chance_tilt(estimate);
  EXPECT_NEAR(level.pose.theta_x_deg, 0, 1e-12);
  EXPECT_NEAR(level.pose.dx_mm, 1 - 0.8 * 1.5 * 0.1, 1e-12);
  EXPECT_NEAR(level.sigma.theta_x_deg, 1.5, 1e-12);
  estimate.pose.theta_x_deg = 3;
  EXPECT_EQ(without_chance_tilt(estimate).pose.theta_x_deg, 3);
}

}  // namespace
}  // namespace arcfpm::test
