#include "fit/directions.hpp"

#include <Eigen/LU>

#include "fixtures.hpp"
#include "optics/illumination.hpp"
#include "support/numbers.hpp"

namespace arcfpm::test {
namespace {

/// The fit's sigma comes from its own chain of Jacobians, from the pose through each LED to its wave vector.
TEST(BoardFit, ItsJacobianMatchesFiniteDifferences) {
  constexpr double kScatter = 1e-4;
  const Microscope microscope(small_simulation().microscope, 0);
  const Pose truth = small_simulation().pose;
  std::vector<Direction> directions;
  for (int led = 0; led < microscope.led_count(); ++led) {
    const Vec2 point(led % 3 - 1, led % 5 - 2);
    directions.push_back({led, point, Illumination(microscope, truth).incidence(led, point)});
  }
  Eigen::MatrixXd jacobian(2 * length(directions), length(kPoseParameters));
  for (int i = 0; i < jacobian.cols(); ++i) {
    Pose nudged = truth;
    nudged.*kPoseParameters.at(i).value += 1e-6;
    for (const auto& [led, point, incidence, weight] : directions)
      jacobian.col(i).segment<2>(2L * led) =
          (Illumination(microscope, nudged).incidence(led, point) - incidence) / 1e-6;
  }
  const Eigen::VectorXd sigma = kScatter * (jacobian.transpose() * jacobian).inverse().diagonal().cwiseSqrt();

  const BoardEstimate fit = fit_directions(microscope, directions, {.height_mm = 70},
                                           BoardPrior::around_nominal(microscope), kScatter);
  for (int i = 0; i < sigma.size(); ++i) {
    const auto& [name, value] = kPoseParameters.at(i);
    EXPECT_NEAR(fit.pose.*value, truth.*value, 0.1 * sigma[i]) << name;
    EXPECT_NEAR(fit.sigma.*value / sigma[i], 1, 1e-2) << name;
  }
}

}  // namespace
}  // namespace arcfpm::test
