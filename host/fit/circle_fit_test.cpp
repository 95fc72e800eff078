#include "fit/circle_fit.hpp"

#include "fixtures.hpp"

namespace arcfpm::test {
namespace {

TEST(Circles, RansacFindsAnArcAmongAsManyOutliers) {
  cv::RNG random(3);
  std::vector<Vec2> points;
  for (int i = 0; i < 150; ++i) {
    points.emplace_back(Vec2(4, -3) +
                        (10 + random.gaussian(0.01)) * Vec2(std::cos(i * 0.01), std::sin(i * 0.01)));
    points.emplace_back(random.uniform(0.0, 14.0), random.uniform(-3.0, 8.0));
  }
  const Circle rough = ransac_circle(points, 0.03, 0).value_or(Circle{});
  const Circle circle = refine_circle(points_near(rough, points, 0.06), rough, false);
  EXPECT_NEAR(circle.radius, 10, 0.05);
  EXPECT_LT((circle.centre - Vec2(4, -3)).norm(), 0.05);
}

}  // namespace
}  // namespace arcfpm::test
