#include "refine/learn.hpp"

#include "scene.hpp"

namespace arcfpm::test {
namespace {

TEST(Learn, AWrongIncumbentLosesButKeepsItsSignOfThePhase) {
  SimulatedScene small;
  Pose bumped = small.truth.pose;
  bumped.dx_mm += 0.6;
  const PoseEstimate found = learn_instrument(small.scene, {}, PoseEstimate{flipped(bumped)});
  EXPECT_EQ(found.method, "arcs");
  EXPECT_TRUE(found.instrument);
  EXPECT_LT(small.miss({small.microscope, flipped(found.pose)}), 0.01);
}

}  // namespace
}  // namespace arcfpm::test
