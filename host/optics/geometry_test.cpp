#include "optics/geometry.hpp"

#include <Eigen/LU>

#include "fixtures.hpp"
#include "support/numbers.hpp"

namespace arcfpm::test {
namespace {

const Pose kPose{1, -2, 7, -9, 33, 80, 0.04};

TEST(Geometry, RotationIsProperAndHasTheDocumentedSigns) {
  const Eigen::Matrix3d r = rotation(kPose);
  EXPECT_TRUE((r * r.transpose()).isIdentity(1e-12));
  EXPECT_NEAR(r.determinant(), 1, 1e-12);
  EXPECT_TRUE((rotation({.theta_z_deg = 90}) * Vec3::UnitX()).isApprox(-Vec3::UnitY()));
  EXPECT_TRUE((rotation({.theta_y_deg = 90}) * Vec3::UnitX()).isApprox(Vec3::UnitZ()));
  EXPECT_TRUE((rotation({.theta_x_deg = 90}) * Vec3::UnitY()).isApprox(-Vec3::UnitZ()));
}

TEST(Geometry, LightFromAnLedAtPositiveXTravelsTowardsNegativeX) {
  EXPECT_TRUE(incidence({{30, 0}, 40}, 0, {0, 0}).isApprox(Vec2(-0.6, 0)));
  EXPECT_TRUE(incidence({{0, 1}, 40}, 0.05, {0, 1}).isApprox(Vec2(0, -0.05)));
}

TEST(Geometry, GradientMatchesFiniteDifferences) {
  const Vec2 point(0.7, -0.4);
  const Vec2 along(0.6, 0.8);
  const auto value = [&](const Eigen::Vector4d& at) {
    return along.dot(incidence({at.head<2>(), at[2]}, at[3], point));
  };
  const Eigen::Vector4d at(9, -5, 60, 0.03);
  const Eigen::Vector4d gradient = incidence_gradient({at.head<2>(), at[2]}, point, along);
  for (int i = 0; i < 4; ++i) {
    const Eigen::Vector4d nudge = 1e-5 * Eigen::Vector4d::Unit(i);
    EXPECT_NEAR(gradient[i], (value(at + nudge) - value(at - nudge)) / 2e-5, 1e-9);
  }
}

TEST(Geometry, TheFlippedBoardNegatesEveryWaveVector) {
  const Microscope microscope(tiny_simulation().microscope, 0);
  const Pose twin = flipped(kPose);
  const Vec2 point(0.3, -0.2);
  for (int led = 0; led < microscope.led_count(); ++led) {
    const Vec2 sum = incidence(microscope.led(kPose, led), kPose.pupil_curvature_per_mm, point) +
                     incidence(microscope.led(twin, led), twin.pupil_curvature_per_mm, point);
    EXPECT_LT(sum.norm(), 5e-4);
  }
  EXPECT_NEAR(nearest_twin(twin).theta_z_deg, 33, 1e-9);
}

TEST(Geometry, RefractionInTheSlideObeysSnellsLaw) {
  DatasetInfo info = tiny_simulation().microscope;
  info.slide_thickness_m = 5e-3;
  info.led_positions_m = {{0.03, 0, 0}};
  const double sine = -incidence(Microscope(info, 0).led(nominal_pose(info), 0), 0, {0, 0}).x();
  EXPECT_NEAR(65 * std::tan(std::asin(sine)) + 5 * std::tan(std::asin(sine / 1.52)), 30, 1e-5);
}

}  // namespace
}  // namespace arcfpm::test
