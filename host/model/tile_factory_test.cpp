#include "model/tile_factory.hpp"

#include "scene.hpp"

namespace arcfpm::test {
namespace {

TEST(TileFactory, EvenATinyTileLeavesItsBoundaryFramesMostOfTheirWindows) {
  SimulatedScene patch("patch", patch_simulation());
  const TileFactory factory = patch.scene.factory({patch.true_light});
  for (const int side : {24, 32, 64}) {
    const TileShape shape = factory.shape(side, 2);
    TileProblem problem = factory.problem({32, 32, side, side}, factory.first_guess());
    TileFactory::start_from(problem, shape, ComplexImage(2 * side, 2 * side, Complex(1)));
    const float notch = std::ranges::max(problem.frames, {}, &FramePrior::notch).notch;
    EXPECT_GT(notch, 0) << side;
    EXPECT_LT(notch, square(shape.size.pupil_radius) / 3) << side;
  }
}

}  // namespace
}  // namespace arcfpm::test
