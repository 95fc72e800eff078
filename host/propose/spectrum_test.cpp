#include "propose/spectrum.hpp"

#include "scene.hpp"

namespace arcfpm::test {
namespace {

TEST(PoseFromSpectra, FindsABoardThatIsStatedMirrored) {
  SimulatedScene patch("patch", patch_simulation());
  Microscope stated = patch.microscope;
  for (Vec3& led : stated.board) led.x() = -led.x();
  const Pose found = pose_from_spectra(patch.stack, patch.survey, stated, {}).board.value().pose;
  EXPECT_TRUE(found.mirrored);
  EXPECT_LT(std::min(patch.miss({stated, found}), patch.miss({stated, flipped(found)})), 0.03);
}

TEST(PoseFromSpectra, FindsTheHeightFromClearCellsWhoseDiscsCancel) {
  SimulationOptions options = patch_simulation();
  options.specimen = Specimen::cells;
  options.coverage = 0.4;
  SimulatedScene cells("patch-of-cells", options);
  const Pose found = pose_from_spectra(cells.stack, cells.survey, cells.microscope, {}).board.value().pose;
  EXPECT_NEAR(found.height_mm / options.pose.height_mm, 1, 0.04);
}

}  // namespace
}  // namespace arcfpm::test
