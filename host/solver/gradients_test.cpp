#include "solver/gradients.hpp"

#include "cpu/cpu_backends.hpp"
#include "fixtures.hpp"
#include "solver/pupil_model.hpp"
#include "solver/shape.hpp"
#include "support/numbers.hpp"

namespace arcfpm::test {
namespace {

/// The other back ends are compared with this one.
TEST(Gradients, TheReferenceMatchesFiniteDifferences) {
  const TileShape shape = make_shape({0.2, 0.3, 0, 4.0 / 64, 2}, 64, 1, 1, {});
  cv::RNG random(1);
  cv::Mat1f frame(64, 64);
  random.fill(frame, cv::RNG::UNIFORM, 0.5, 1.5);
  TileInput input{{{.bright_band = -1e6}},
                  [&](int, float* pixels) { std::copy(frame.begin(), frame.end(), pixels); }};
  for (int i = 0; i < square(shape.size.spectrum); ++i)
    input.start.emplace_back(random.gaussian(0.02), random.gaussian(0.02));
  const auto batch = make_reference_backend(1)->make_batch(0, shape, 1);
  batch->load({&input}, {1});
  const auto pass_with = [&](const std::function<void(TilePass&)>& change) {
    TilePass pass;
    pass.frames = {{.background = 0.1F, .step = 1e-9F}};
    pass.modes = {{5.27F, -3.16F, 1, 3}, {5.27F, -3.16F, 0.8F, 3, true}};
    pass.pupil = PupilModel(shape.size).sample(ZernikeVector::Zero());
    pass.differentiate = true;
    change(pass);
    batch->pass({&pass}, PupilUpdate::pooled);
    return pass;
  };
  const auto expect_descent = [&](double found, float nudge,
                                  const std::function<void(TilePass&, float)>& change) {
    const auto misfit = [&](float by) {
      return pass_with([&](TilePass& pass) { change(pass, by); }).sums[0].misfit;
    };
    const double expected = (misfit(-nudge) - misfit(nudge)) / (4 * nudge * 64 * 64);
    EXPECT_NEAR(found, expected, 0.03 * std::abs(expected) + 1e-6);
  };
  const std::vector<ModeGradient> found = pass_with([](TilePass&) {}).gradients;
  for (const int m : {0, 1}) {
    expect_descent(found[m].descent[kByShiftX], 5e-3F,
                   [&](TilePass& pass, float by) { pass.modes[m].shift_x += by; });
    expect_descent(found[m].descent[kByShiftY], 5e-3F,
                   [&](TilePass& pass, float by) { pass.modes[m].shift_y += by; });
    expect_descent(found[m].descent[kByWidth], 3e-3F,
                   [&](TilePass& pass, float by) { pass.modes[m].edge_width *= 1 + by; });
    expect_descent(found[m].descent[kByWeight], 0.01F,
                   [&](TilePass& pass, float by) { pass.modes[m].weight *= 1 + by; });
  }
  expect_descent(found[0].move_x + found[1].move_x, 2e-3F,
                 [](TilePass& pass, float by) { pass.frames[0].move_x += by; });
  expect_descent(found[0].move_y + found[1].move_y, 2e-3F,
                 [](TilePass& pass, float by) { pass.frames[0].move_y += by; });
}

}  // namespace
}  // namespace arcfpm::test
