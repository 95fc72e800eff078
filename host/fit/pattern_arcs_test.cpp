#include "fit/pattern_arcs.hpp"

#include "optics/patterns.hpp"
#include "scene.hpp"

namespace arcfpm::test {
namespace {

TEST(PatternArcs, PutAShiftedBoardInPlace) {
  SimulationOptions coded = small_simulation();
  coded.microscope.patterns = propose_patterns(coded.microscope, 20);
  const SimulatedScene seen("coded", coded);
  Pose shifted = coded.pose;
  shifted.dx_mm += 0.25;
  const BoardPrior prior =
      BoardPrior::around({PoseEstimate{.pose = shifted, .sigma = {.dx_mm = 1, .dy_mm = 1}}});
  const Pose found =
      with_pattern_arcs_in_place(seen.survey, {{seen.microscope, shifted}}, prior).light.pose();
  EXPECT_NEAR(found.dx_mm, coded.pose.dx_mm, 0.08);
  EXPECT_EQ(found.height_mm, coded.pose.height_mm);
}

}  // namespace
}  // namespace arcfpm::test
