#include "optics/patterns.hpp"

#include "fixtures.hpp"
#include "frames/pattern_checks.hpp"
#include "support/numbers.hpp"

namespace arcfpm::test {
namespace {

using ::testing::HasSubstr;

Illumination lit_by(DatasetInfo info, Patterns patterns) {
  info.patterns = std::move(patterns);
  return {{info, 0}, nominal_pose(info)};
}

TEST(Patterns, AProposalLightsEveryLedAndKeepsWindowsApart) {
  const DatasetInfo board = simulation_preset("slide").microscope;
  const Illumination light = lit_by(board, propose_patterns(board, 24));
  const PatternFacts facts = describe_patterns(light);
  EXPECT_EQ(light.frame_count(), 24);
  EXPECT_EQ(facts.brightfield, 4);
  EXPECT_EQ(facts.most_dark_leds, 8);
  EXPECT_TRUE(facts.unlit.empty() && facts.mixed.empty() && facts.overlapping.empty());
  EXPECT_TRUE(check_patterns(light).empty());

  const Illumination roomy = lit_by(board, propose_patterns(board, 60));
  for (int frame = 4; frame < roomy.frame_count(); ++frame) {
    for (const Lamp& a : roomy.lamps(frame)) {
      for (const Lamp& b : roomy.lamps(frame)) {
        if (a.led == b.led) continue;
        EXPECT_GT((roomy.incidence(a.led) - roomy.incidence(b.led)).norm(), 2 * roomy.na());
      }
    }
  }
  EXPECT_EQ(propose_patterns(board, 1000).size(), 4U + 169 - 13);
  EXPECT_THROW(propose_patterns(board, 3), InputError);
}

TEST(Patterns, ASetThatLosesPhaseOrDrownsDarkfieldIsSaidTo) {
  const DatasetInfo board = simulation_preset("slide").microscope;
  const auto first_finding = [&](const Patterns& patterns) {
    return check_patterns(lit_by(board, patterns)).at(0).text;
  };
  EXPECT_THAT(first_finding(half_patterns(board, {{1, 0}, {-1, 0}}, 0, 0.1)), HasSubstr("phase is lost"));
  EXPECT_THAT(first_finding(half_patterns(board, {{1, 0}, {0, 1}}, 0, 0.3)), HasSubstr("mixes brightfield"));
  EXPECT_THAT(first_finding(propose_patterns(board, 8)), HasSubstr("39 darkfield LEDs share"));
}

TEST(Patterns, AnEvenSourceFillsItsRingAndHalvesExactly) {
  DatasetInfo info = simulation_preset("slide").microscope;
  info.led_positions_m = even_source(0.08, 0.1, info.led_height_m);
  const Illumination light = lit_by(info, half_patterns(info, {{1, 0}, {0, -1}}, 0.08, 0.1));
  double mean = 0;
  for (int led = 0; led < light.led_count(); ++led) mean += light.incidence(led).norm() / light.led_count();
  EXPECT_NEAR(mean, 2.0 / 3 * (1e-3 - 0.512e-3) / (0.01 - 0.0064), 1e-4);
  EXPECT_EQ(2 * length(light.lamps(1)), light.led_count());
  for (const Lamp& lamp : light.lamps(1)) EXPECT_LT(info.led_positions_m[lamp.led][1], 0);
  EXPECT_TRUE(light.is_dense_brightfield());
}

}  // namespace
}  // namespace arcfpm::test
