#include "optics/edge_profile.hpp"

#include "fixtures.hpp"

namespace arcfpm::test {
namespace {

TEST(EdgeProfile, IsTheFresnelEdgeAndTendsToAHalfWhenBlurred) {
  const EdgeProfile sharp(1, 1e-3);
  EXPECT_NEAR(sharp.at(0).value, 0.25, 1e-3);
  EXPECT_NEAR(sharp.at(1.2172).value, 1.3704, 3e-3);  // the first fringe
  EXPECT_NEAR(EdgeProfile(1, 50).at(0).value, 0.5, 1e-2);
  const EdgeProfile::Sample soft = EdgeProfile(1, 0.4).at(0.9);
  EXPECT_NEAR(soft.slope, (EdgeProfile(1, 0.4).at(0.95).value - EdgeProfile(1, 0.4).at(0.85).value) / 0.1,
              1e-2);
  EXPECT_NEAR(soft.by_log_blur, (EdgeProfile(1, 0.404).at(0.9).value - soft.value) / 0.01, 1e-2);
}

}  // namespace
}  // namespace arcfpm::test
