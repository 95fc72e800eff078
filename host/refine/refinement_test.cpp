#include "refine/refinement.hpp"

#include "scene.hpp"

namespace arcfpm::test {
namespace {

BoardEstimate board_at(const Pose& pose, const Pose& sigma) {
  return {PoseEstimate{.pose = pose, .sigma = sigma}};
}

TEST(Refinement, CorrectsADoubtfulPoseAndLeavesWhatIsHeld) {
  SimulatedScene patch("patch", patch_simulation());
  const Pose start{0.35, -0.3, 0, 0, 3.5, 73, 0};
  const Refined free = refine(patch.scene, board_at(start, {0.2, 0.2, 1, 1, 1, 2, 0}));
  EXPECT_EQ(free.ending, Ending::at_rest);
  EXPECT_LT(patch.miss(free.instrument.light), 0.1 * patch.miss({patch.microscope, start}));
  EXPECT_TRUE(free.estimate.led_offsets_mm.empty());

  const Pose held = refine(patch.scene, board_at(start, {0.2, 0.2, 0, 0, 1, 0, 0})).estimate.pose;
  EXPECT_EQ(held.height_mm, 73);
  EXPECT_EQ(held.theta_x_deg, 0);
  EXPECT_NEAR(held.theta_z_deg, 2, 0.1);
}

TEST(Refinement, AHeldBoardsArcsArePlacedIfTheyStray) {
  SimulatedScene small;
  BoardEstimate board = board_at(small.truth.pose, {});
  EXPECT_TRUE(refine_with_board_held(small.scene, board).estimate.led_offsets_mm.empty());
  board.pose.dx_mm += 0.3;
  board.scatter_mm = 0.3;
  const Illumination placed =
      illumination_of(small.microscope, refine_with_board_held(small.scene, board).estimate);
  for (const LightingMap& map : small.survey.lighting_maps) {
    if (!map.has_arc) continue;
    EXPECT_NEAR(placed.incidence(map.led).norm(), small.true_light.incidence(map.led).norm(),
                0.008 * placed.na());
  }
}

TEST(Refinement, ProbesInSeveralPlacesGiveTheEntrancePupilThatAPatchsFewArcsLeaveOpen) {
  SimulationOptions truth = patch_simulation();
  truth.pose.pupil_curvature_per_mm = 0.06;
  truth.pose.dx_mm = 1.2;
  SimulatedScene patch("curved-patch", truth);
  const auto refined = [&](double curvature, double sigma) {
    Pose start = truth.pose;
    start.pupil_curvature_per_mm = curvature;
    return refine(patch.scene, board_at(start, {.pupil_curvature_per_mm = sigma}))
        .estimate.pose.pupil_curvature_per_mm;
  };
  EXPECT_NEAR(refined(0, 0.04), 0.06, 0.005);
  EXPECT_NEAR(refined(0.11, 0.03), 0.06, 0.005);
  EXPECT_EQ(refined(0.11, 0), 0.11);
}

TEST(Refinement, LearnsThePupilWithoutTheFocusAndLeavesAGivenPose) {
  SimulatedScene small;
  const Refined found = refine_optics(small.scene, {small.truth.pose});
  const ZernikeVector pupil = found.instrument.pupil.at(Vec2::Zero());
  EXPECT_EQ(pupil[kDefocusTerm], 0);
  EXPECT_NEAR(pupil.segment<2>(kDefocusTerm + 1).norm(), small.truth.astigmatism_rad / std::sqrt(6), 0.02);
  EXPECT_EQ(found.estimate.pose.dx_mm, small.truth.pose.dx_mm);
  EXPECT_TRUE(found.drift.isZero());
  EXPECT_TRUE(found.estimate.instrument);
}

}  // namespace
}  // namespace arcfpm::test
