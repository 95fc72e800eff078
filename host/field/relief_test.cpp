#include "field/relief.hpp"

#include <gmock/gmock.h>

#include "support/numbers.hpp"

namespace arcfpm::test {
namespace {

Relief relief_of(const std::function<double(double x, double y)>& defocus) {
  std::vector<FocusSample> samples;
  for (const double y : {-0.25, 0.0, 0.25}) {
    for (const double x : {-0.25, 0.0, 0.25}) samples.push_back({{x, y}, defocus(x, y), 1});
  }
  return Relief(samples);
}

TEST(Relief, AFlatTileIsEvenAndLiesBetweenTwoPlanes) {
  const Relief flat = relief_of([](double, double) { return 0.45; });
  EXPECT_FALSE(flat.is_uneven());
  EXPECT_THAT(flat.planes(), ::testing::ElementsAre(1, 2));
}

TEST(Relief, EachPixelOfASlopeComesFromItsOwnHeightWhateverThePlanesPhases) {
  const Relief slope = relief_of([](double x, double) { return 1.2 * x; });
  EXPECT_TRUE(slope.is_uneven());
  constexpr int kSide = 10;
  std::vector<std::vector<Complex>> images;
  for (const int plane : slope.planes())
    images.emplace_back(square(kSide), Complex(std::polar(2 + plane_defocus(plane), 1.0 * plane)));
  const std::vector<Complex> blended = slope.blend(images);
  for (int col = 0; col < kSide; ++col)
    EXPECT_NEAR(std::abs(blended[col]), 2 + 1.2 * ((col + 0.5) / kSide - 0.5), 0.01);
}

}  // namespace
}  // namespace arcfpm::test
