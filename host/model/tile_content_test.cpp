#include "model/tile_content.hpp"

#include "scene.hpp"

namespace arcfpm::test {
namespace {

SimulationOptions bare() {
  SimulationOptions glass = small_simulation();
  glass.coverage = 0;
  return glass;
}

cv::Rect left_part() { return {0, 20, 90, 128}; }
cv::Rect right_part() { return {110, 20, 90, 128}; }

TEST(TileContent, GlassUnderArcsIsBareAndTissueIsNot) {
  const SimulatedScene glass("bare", bare());
  const SimulatedScene tissue;
  for (const cv::Rect& area : {left_part(), right_part()}) {
    EXPECT_TRUE(is_bare_glass(glass.survey, glass.true_light, area));
    EXPECT_DOUBLE_EQ(reach_of_detail(glass.survey, glass.true_light, area),
                     (kInnerReach + 1) * glass.microscope.na);
    EXPECT_FALSE(is_bare_glass(tissue.survey, tissue.true_light, area));
    const double reach = reach_of_detail(tissue.survey, tissue.true_light, area);
    for (int led = 0; led < tissue.microscope.led_count(); ++led)
      EXPECT_LT(tissue.true_light.incidence(led, centre_of(tissue.microscope, area)).norm(), reach);
  }
}

/// A smooth, faint cell scatters next to nothing into darkfield, but has a bright and a dark side in
/// brightfield.
TEST(TileContent, ASmoothFaintCellInOneFrameIsNoGlass) {
  for (const double sigma_px : {3, 5}) {
    SimulatedScene glass("bare", bare());
    const int led = sorted_indices(glass.microscope.led_count(),
                                   [&](int i) { return glass.true_light.incidence(i).norm(); })[0];
    cv::Mat1f& thumbnail = glass.survey.frames[led].thumbnail;
    thumbnail.forEach([&](float& value, const int* at) {
      const Vec2 from_cell = (Vec2(at[1], at[0]) * glass.survey.bin - Vec2(40, 80)) / sigma_px;
      value *= static_cast<float>(1 + 0.06 * from_cell.x() * std::exp(-from_cell.squaredNorm() / 2));
    });
    EXPECT_FALSE(is_bare_glass(glass.survey, glass.true_light, left_part())) << sigma_px;
    EXPECT_TRUE(is_bare_glass(glass.survey, glass.true_light, right_part()));
  }
}

TEST(TileContent, FringesThatReachFarFromTheEdgeAreNoDetail) {
  SimulatedScene glass("bare", bare());
  const Vec2 point = centre_of(glass.microscope, left_part());
  const auto add_fringes = [&](double from_na, double to_na) {
    for (int led = 0; led < glass.microscope.led_count(); ++led) {
      const double radius = glass.true_light.incidence(led, point).norm() / glass.microscope.na;
      if (radius < from_na || radius > to_na) continue;
      glass.survey.frames[led].thumbnail.forEach(
          [](float& value, const int* at) { value += 200 * std::sin(static_cast<float>(2 * at[1])); });
    }
  };
  add_fringes(0.51, 1.49);
  EXPECT_TRUE(is_bare_glass(glass.survey, glass.true_light, left_part()));
  // Only a grating on the slide would show there.
  add_fringes(2, 2.2);
  EXPECT_FALSE(is_bare_glass(glass.survey, glass.true_light, left_part()));
}

TEST(TileContent, AHotPixelIsNoDetail) {
  SimulatedScene glass("bare", bare());
  for (FrameSurvey& frame : glass.survey.frames) frame.thumbnail(glass.survey.binned({40, 80, 1, 1})) += 300;
  EXPECT_FALSE(is_bare_glass(glass.survey, glass.true_light, left_part()));
  glass.survey.hot_pixels.emplace_back(40, 80);
  EXPECT_TRUE(is_bare_glass(glass.survey, glass.true_light, left_part()));
}

}  // namespace
}  // namespace arcfpm::test
