#include "propose/candidates.hpp"

#include "scene.hpp"

namespace arcfpm::test {
namespace {

TEST(Candidates, TightArcsNeedNoOtherAndAPatchHasItsSpectra) {
  const auto check = [](SimulatedScene&& seen, const char* method, double most) {
    const auto boards = propose_boards(seen.stack, seen.survey, seen.microscope, {}, seen.run).boards;
    ASSERT_EQ(boards.size(), 1);
    EXPECT_EQ(boards[0].method, method);
    EXPECT_EQ(boards[0].objective_na, 0);
    EXPECT_LT(seen.miss({seen.microscope, boards[0].pose}), most);
  };
  check(SimulatedScene(), "arcs", 0.03);
  check(SimulatedScene("patch", patch_simulation()), "spectrum", 0.03);
}

TEST(Candidates, WithoutAnyEachProposerSaysWhy) {
  SimulationOptions glass = patch_simulation();
  glass.coverage = 0;
  SimulatedScene seen("glass-patch", glass);
  using ::testing::HasSubstr;
  const Candidates found = propose_boards(seen.stack, seen.survey, seen.microscope, {}, seen.run);
  EXPECT_TRUE(found.boards.empty());
  EXPECT_THAT(found.objections,
              ::testing::ElementsAre(HasSubstr("arc"), HasSubstr("spectra"), HasSubstr("darkfield frames")));
}

}  // namespace
}  // namespace arcfpm::test
