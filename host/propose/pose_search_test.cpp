#include "propose/arc_fit.hpp"
#include "scene.hpp"

namespace arcfpm::test {
namespace {

TEST(PoseSearch, FindsABoardThatIsStatedTurnedByAQuarter) {
  const SimulatedScene small;
  Microscope stated = small.microscope;
  for (Vec3& led : stated.board) led = {-led.y(), led.x(), led.z()};
  const RoughPose rough = search_pose({small.survey, stated});
  EXPECT_FALSE(rough.ambiguous);
  EXPECT_NEAR(std::abs(std::remainder(rough.pose.theta_z_deg - small.truth.pose.theta_z_deg, 180)), 90, 2);
}

}  // namespace
}  // namespace arcfpm::test
