#include "refine/learn.hpp"
#include "scene.hpp"

namespace arcfpm::test {
namespace {

TEST(Annealing, BringsABoardNearerAndWarnsOfItsMinima) {
  SimulatedScene patch("patch", patch_simulation());
  const PoseEstimate found = pose_from_annealing(patch.scene, patch.microscope, {});
  EXPECT_LT(patch.miss({patch.microscope, found.pose}),
            patch.miss({patch.microscope, nominal_pose(patch.dataset.info())}) / 2);
  EXPECT_THAT(found.warnings, ::testing::Contains(::testing::HasSubstr("false minimum")));
}

}  // namespace
}  // namespace arcfpm::test
