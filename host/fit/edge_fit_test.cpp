#include "fit/edge_fit.hpp"

#include "scene.hpp"

namespace arcfpm::test {
namespace {

TEST(EdgeFit, PutsTheArcsOfAShiftedBoardInPlaceAndMovesNoOtherLed) {
  SimulatedScene small;
  Pose shifted = small.truth.pose;
  shifted.dx_mm += 0.3;
  const Instrument placed = with_arcs_in_place(small.survey, {{small.microscope, shifted}}, small.run);
  int arcs = 0;
  for (const LightingMap& map : small.survey.lighting_maps) {
    arcs += map.has_arc ? 1 : 0;
    if (map.has_arc) {
      EXPECT_NEAR(placed.light.incidence(map.led).norm(), small.true_light.incidence(map.led).norm(),
                  0.008 * small.microscope.na);
    } else {
      EXPECT_TRUE(placed.light.microscope().offsets[map.led].isZero());
    }
  }
  EXPECT_GE(arcs, 3);
  const double source = small.truth.led_size_mm / std::sqrt(12) / shifted.height_mm;
  EXPECT_NEAR(placed.source_blur / source, 1, 0.5);
}

}  // namespace
}  // namespace arcfpm::test
