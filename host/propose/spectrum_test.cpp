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

}  // namespace
}  // namespace arcfpm::test
