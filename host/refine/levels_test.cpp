#include "refine/levels.hpp"

#include "scene.hpp"

namespace arcfpm::test {
namespace {

class Levels : public ::testing::Test {
 protected:
  /// The outermost frame's gain, after a probe has doubled those of the first ring of darkfield.
  float outermost_gain(float darkfield_power, const GainPooling& pooling) {
    TileOutcome probe;
    probe.pupil_information = 1;
    int outermost = 0;
    const auto radius = [&](int led) { return light.incidence(led).norm() / light.na(); };
    for (int led = 0; led < light.led_count(); ++led) {
      const bool bright = radius(led) < 1;
      probe.frames.push_back({.number = led,
                              .lighting = bright ? Lighting::brightfield : Lighting::darkfield,
                              .gain = !bright && radius(led) < 1.9 ? 2.0F : 1.0F});
      probe.sums.push_back({.misfit = bright ? 1e-3F : 0, .power = bright ? 1 : darkfield_power});
      if (radius(led) > radius(outermost)) outermost = led;
    }
    Field field{std::vector<float>(light.led_count(), 1), std::vector<float>(light.led_count(), 0)};
    pool_levels({probe}, light, field, pooling);
    return field.gains[outermost];
  }

  SimulatedScene small;
  const Illumination& light = small.true_light;
};

TEST_F(Levels, ARingsChangeIsCarriedOutwardsByItsShare) {
  EXPECT_NEAR(outermost_gain(0.01F, {.carries = true}), 2, 0.01);
  EXPECT_NEAR(outermost_gain(0.01F, {.share = 0.5, .carries = true}), std::sqrt(2), 0.01);
  EXPECT_NEAR(outermost_gain(0.01F, {}), 1, 0.01);
}

TEST_F(Levels, DarkfieldBelowTheBrightFramesMisfitKeepsItsGains) {
  EXPECT_NEAR(outermost_gain(1e-5F, {.carries = true}), 1, 0.01);
}

}  // namespace
}  // namespace arcfpm::test
