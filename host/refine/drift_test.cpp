#include "refine/refinement.hpp"
#include "scene.hpp"

namespace arcfpm::test {
namespace {

/// The LEDs are scanned row by row, so a drift along x shows in the misfit, and one along y only in the
/// image.
TEST(Drift, IsFoundAlongBothAxesAndLeavesThePupilAsItIs) {
  for (const Vec2& drift_um : {Vec2(3, 0), Vec2(0, -3)}) {
    SimulationOptions truth = small_simulation();
    truth.drift_x_um = drift_um.x();
    truth.drift_y_um = drift_um.y();
    SimulatedScene drifting(fmt::format("drift{}", drift_um.x()), truth);
    const Refined found = refine_optics(drifting.scene, {truth.pose});
    EXPECT_LT((1e3 * drifting.microscope.pixel_mm * found.drift - drift_um).norm(), 0.5) << found.drift;
    EXPECT_NEAR(found.instrument.pupil.at(Vec2::Zero()).segment<2>(kDefocusTerm + 1).norm(),
                truth.astigmatism_rad / std::sqrt(6), 0.04);
  }
}

}  // namespace
}  // namespace arcfpm::test
