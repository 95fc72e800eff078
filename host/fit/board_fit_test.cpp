#include "fit/board_fit.hpp"

#include "fit/directions.hpp"
#include "fixtures.hpp"
#include "optics/illumination.hpp"
#include "support/numbers.hpp"

namespace arcfpm::test {
namespace {

TEST(BoardFit, TellsTheLedsScatterFromTheNoiseOfTheirMeasurements) {
  constexpr double kNoise = 2e-3;
  const Microscope rigid(small_simulation().microscope, 0);
  const Pose pose = small_simulation().pose;
  cv::RNG random(1);
  const auto normal = [&](double sigma) { return Vec2(random.gaussian(sigma), random.gaussian(sigma)); };
  for (const double scatter_mm : {0.0, 0.2}) {
    Microscope real = rigid;
    std::vector<Direction> directions;
    directions.reserve(volume(9, real.led_count()));
    for (int led = 0; led < real.led_count(); ++led) real.offsets.push_back(normal(scatter_mm));
    for (int i = 0; i < 9 * real.led_count(); ++i)
      directions.push_back({i / 9, Vec2::Zero(), Illumination(real, pose).incidence(i / 9) + normal(kNoise)});
    DirectionModel model(rigid, directions);
    const BoardState state{.pose = pose, .own = std::vector<Vec3>(rigid.led_count(), Vec3::Zero())};
    model.fit_scatter(state, kNoise);
    EXPECT_NEAR(model.board_fit().placement_scatter(state, BoardPrior::around_nominal(rigid)), scatter_mm,
                0.05);
  }
}

}  // namespace
}  // namespace arcfpm::test
