#include "solver/shape.hpp"

#include "fixtures.hpp"
#include "support/numbers.hpp"

namespace arcfpm::test {
namespace {

TEST(Resampler, RecoversABandLimitedImageFromIntegratingPixels) {
  constexpr double kFrequency = 0.12;
  const Resampler resampler = make_resampler(240, 128, 0.128, true);
  for (int i = 4; i < 124; ++i) {
    double value = 0;
    for (int t = 0; t < resampler.taps; ++t) {
      const double pixel = std::cos(2 * kPi * kFrequency * (resampler.first[i] + t + 0.5)) *
                           std::sin(kPi * kFrequency) / (kPi * kFrequency);
      value += resampler.weights[i * resampler.taps + t] * pixel;
    }
    EXPECT_NEAR(value, std::cos(2 * kPi * kFrequency * (i + 0.5) * 240 / 128), 0.01);
  }
}

TEST(Shape, AnOversampledTileThatGrowsByAFifthKeepsItsGrid) {
  const auto grid_of = [](double cutoff, double growth) {
    const int side = round_to_int(growth * largest_tile(cutoff, 128));
    return make_shape({.cutoff = cutoff, .max_shift = 0.4}, side, 2, 1, {}).size.grid;
  };
  EXPECT_EQ(grid_of(0.15, 1.2), 128);
  EXPECT_EQ(grid_of(0.15, 1.3), 256);
  // Frames that are not oversampled fill their grid already.
  EXPECT_EQ(grid_of(0.3, 1.1), 256);
}

}  // namespace
}  // namespace arcfpm::test
