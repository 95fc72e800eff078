#include "propose/arc_fit.hpp"
#include "scene.hpp"

namespace arcfpm::test {
namespace {

TEST(Circles, GiveTheBoardOrSayThatArcsAreMissing) {
  const SimulatedScene small;
  const Pose found = pose_from_circles({small.survey, small.microscope}, {}).board.value().pose;
  EXPECT_LT(small.miss({small.microscope, found}),
            small.miss({small.microscope, nominal_pose(small.dataset.info())}) / 2);
  const SimulatedScene patch("patch", patch_simulation());
  EXPECT_FALSE(pose_from_circles({patch.survey, patch.microscope}, {}).board);
}

}  // namespace
}  // namespace arcfpm::test
