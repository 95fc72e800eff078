#include "model/pupil_field.hpp"

#include "fixtures.hpp"

namespace arcfpm::test {
namespace {

TEST(PupilField, FollowsASlopeAndIgnoresEmptyGlassAndAFalseFocus) {
  const auto defocus_at = [](const Vec2& at) { return 0.5 + 0.2 * at.x(); };
  std::vector<PupilSample> samples;
  for (int i = 0; i < 16; ++i) {
    const Vec2 at = Eigen::Vector2i(i % 4, i / 4).cast<double>() * 0.4 - Vec2(0.6, 0.6);
    const double found = i == 5 ? -3 : i == 15 ? 0 : defocus_at(at);
    samples.push_back({at, found * ZernikeVector::Unit(kDefocusTerm), i == 15 ? 1e-6 : 1});
  }
  for (const PupilSample& sample : samples)
    EXPECT_NEAR(PupilField::fitted(samples, 1).at(sample.point)[kDefocusTerm], defocus_at(sample.point),
                0.02);
}

}  // namespace
}  // namespace arcfpm::test
