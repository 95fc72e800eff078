#include "refine/probes.hpp"

#include "scene.hpp"

namespace arcfpm::test {
namespace {

TEST(Probes, LieApartWithinTheSceneAndPointAMisplacedLedHome) {
  SimulatedScene small;
  // A darkfield LED near the pupil, half a pixel of a probe's spectrum out of place.
  const int led = sorted_indices(small.microscope.led_count(), [&](int i) {
    return std::abs(small.true_light.incidence(i).norm() - 1.6 * small.microscope.na);
  })[0];
  Microscope moved = small.microscope;
  moved.offsets.assign(moved.led_count(), Vec2::Zero());
  moved.offsets[led] =
      0.5 / moved.pixels_per_na(64) * moved.height_mm * small.true_light.incidence(led).normalized();
  const TileFactory factory = small.scene.factory({{moved, small.truth.pose}});
  const std::vector<ProbeSite> sites = focused_sites(small.scene, factory);
  ASSERT_EQ(sites.size(), 9);
  for (const ProbeSite& site : sites) EXPECT_EQ(site.area & small.scene.area, site.area);
  EXPECT_TRUE((sites[0].area & sites[8].area).empty());

  Probes probes(factory, sites, factory.first_guess(), small.solvers);
  std::vector<double> shares;
  probes.solve({.passes = 8, .pupil = PupilLearning::low_orders, .differentiated = {4, 4}}, [&](int made) {
    for (const Direction& found : made == 4 ? probes.directions(1) : std::vector<Direction>()) {
      const Vec2 used = factory.light.incidence(found.led, found.point);
      const Vec2 home = small.true_light.incidence(found.led, found.point) - used;
      if (found.led == led) shares.push_back((found.incidence - used).dot(home) / home.squaredNorm());
    }
  });
  EXPECT_THAT(median(shares), ::testing::AllOf(::testing::Gt(0.3), ::testing::Lt(1.2)));
}

TEST(Probes, FitTheSmallestGridWhateverNaIsFound) {
  SimulatedScene small;
  for (const double share : {0.9, 1.07, 1.2}) {
    // Frames that are oversampled, so that a probe fills its grid as far as it may.
    Microscope stated = small.microscope;
    stated.na = 0.6 * small.microscope.na;
    Microscope found = stated;
    found.na *= share;
    const Scene scene{small.scene.stack, small.scene.survey,     stated, small.solvers, small.scene.run,
                      small.scene.area,  {.focus_search = false}};
    const TileFactory factory = scene.factory({{found, small.truth.pose}});
    EXPECT_EQ(factory.shape(focused_sites(scene, factory)[0].area.width, 2).size.grid, kMinGrid) << share;
  }
}

}  // namespace
}  // namespace arcfpm::test
