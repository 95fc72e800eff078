#include "propose/arc_fit.hpp"

#include "fixtures.hpp"

namespace arcfpm::test {
namespace {

TEST(InsideEdge, GradientMatchesFiniteDifferences) {
  const auto inside = [](const Eigen::Vector4d& at, LocalVector& gradient) {
    return inside_edge({at.head<2>(), at[2]}, at[3], 0.1, {0.7, -0.4}, gradient);
  };
  const Eigen::Vector4d at(5, -4, 60, 0.03);
  LocalVector gradient;
  LocalVector unused;
  inside(at, gradient);
  for (int i = 0; i < 4; ++i) {
    const Eigen::Vector4d nudge = 1e-5 * Eigen::Vector4d::Unit(i);
    EXPECT_NEAR(gradient[i], (inside(at + nudge, unused) - inside(at - nudge, unused)) / 2e-5, 1e-8);
  }
}

}  // namespace
}  // namespace arcfpm::test
