#include "propose/patterns.hpp"

#include "optics/patterns.hpp"
#include "scene.hpp"

namespace arcfpm::test {
namespace {

TEST(PoseFromPatterns, FindsTheBoardAndKeepsWhatIsHeld) {
  SimulationOptions coded = small_simulation();
  coded.microscope.patterns = propose_patterns(coded.microscope, 20);
  SimulatedScene seen("coded", coded);
  const Pose found = pose_from_patterns(seen.survey, seen.microscope,
                                        {.fixed = {{"height_mm", coded.pose.height_mm}}}, seen.run)
                         .board.value()
                         .pose;
  EXPECT_LT(std::hypot(found.dx_mm - coded.pose.dx_mm, found.dy_mm - coded.pose.dy_mm), 0.15);
  EXPECT_EQ(found.height_mm, coded.pose.height_mm);
}

}  // namespace
}  // namespace arcfpm::test
