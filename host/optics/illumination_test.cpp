#include "optics/illumination.hpp"

#include "fixtures.hpp"
#include "optics/layouts.hpp"

namespace arcfpm::test {
namespace {

Illumination lit_by(const BoardPositions& leds) {
  DatasetInfo info = tiny_simulation().microscope;
  info.led_positions_m = leds;
  info.led_height_m = 0.04;
  return {Microscope(info, 0), nominal_pose(info)};
}

TEST(Illumination, FallsOffWithTheFourthPowerOfTheCosineOnAFlatBoard) {
  const Illumination light = lit_by({{0, 0, 0}, {0.03, 0, 0}});
  EXPECT_NEAR(light.falloff(0), 1, 1e-12);
  EXPECT_NEAR(light.falloff(1), std::pow(0.8, 4), 1e-12);
}

TEST(Illumination, FallsOffOnlyWithTheSlantOnADome) {
  // Both are 40 mm from the sample and face it.
  const Illumination light = lit_by({{0, 0, 0}, {0.024, 0, 0.008}});
  EXPECT_NEAR(light.falloff(1), 0.8, 1e-12);
}

TEST(Illumination, GivesEachFramesWaveVectorAndTheirReach) {
  const Illumination light = lit_by({{0, 0, 0}, {0.03, 0, 0}});
  EXPECT_TRUE(light.incidence(1).isApprox(Vec2(-0.6, 0)));
  EXPECT_EQ(light.incidence_field(1)({0.2, 0.1}), light.incidence(1, {0.2, 0.1}));
  EXPECT_NEAR(light.synthetic_na(), 0.7, 2e-3);
}

}  // namespace
}  // namespace arcfpm::test
