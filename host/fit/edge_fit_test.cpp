#include "fit/edge_fit.hpp"

#include "propose/arc_fit.hpp"
#include "scene.hpp"

namespace arcfpm::test {
namespace {

TEST(EdgeFit, PutsTheArcsOfAShiftedBoardInPlaceAndBringsTheOtherLedsNearer) {
  SimulatedScene small;
  Pose shifted = small.truth.pose;
  shifted.dx_mm += 0.3;
  const Instrument placed = with_arcs_in_place(small.survey, {{small.microscope, shifted}}, small.run);
  int arcs = 0;
  Vec2 others = Vec2::Zero();
  for (const LightingMap& map : small.survey.lighting_maps) {
    arcs += map.has_arc ? 1 : 0;
    const auto miss = [&](const Illumination& light) {
      return std::abs(light.incidence(map.led).norm() - small.true_light.incidence(map.led).norm());
    };
    if (map.has_arc) {
      EXPECT_LT(miss(placed.light), 0.008 * small.microscope.na) << map.led;
    } else {
      others += Vec2(miss(placed.light), miss({small.microscope, shifted}));
    }
  }
  EXPECT_LT(others[0], others[1]);
  EXPECT_GE(arcs, 3);
  const double source = small.truth.led_size_mm / std::sqrt(12) / shifted.height_mm;
  EXPECT_NEAR(placed.source_blur / source, 1, 0.5);
}

TEST(EdgeFit, GivesUpTheTiltThatStoodInForStrayLeds) {
  constexpr double kScatterMm = 0.3;
  SimulatedScene small;
  cv::RNG random(1);
  for (int board = 0; board < 6; ++board) {
    Microscope stated = small.microscope;
    for (int led = 0; led < stated.led_count(); ++led)
      stated.offsets.emplace_back(random.gaussian(kScatterMm), random.gaussian(kScatterMm));
    const Arcs arcs(small.survey, stated);
    const BoardEstimate found = fit_edges(arcs, search_pose(arcs).pose, {}, small.run);
    EXPECT_LT(std::hypot(found.pose.theta_x_deg, found.pose.theta_y_deg), 3) << board;
    EXPECT_NEAR(found.scatter_mm / kScatterMm, 1, 0.5) << board;
  }
}

}  // namespace
}  // namespace arcfpm::test
