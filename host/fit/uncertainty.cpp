#include "fit/uncertainty.hpp"

#include <Eigen/Cholesky>

#include "model/thresholds.hpp"
#include "support/numbers.hpp"

namespace arcfpm {
namespace {

/// 0 for a tilt that is held.
Vec2 tilt_in_sigmas(const BoardEstimate& estimate) {
  const auto ratio = [&](double Pose::*tilt) {
    return estimate.sigma.*tilt > 0 ? estimate.pose.*tilt / estimate.sigma.*tilt : 0;
  };
  return {ratio(&Pose::theta_x_deg), ratio(&Pose::theta_y_deg)};
}

}  // namespace

BoardEstimate without_chance_tilt(BoardEstimate estimate) {
  const Vec2 tilt = tilt_in_sigmas(estimate);
  if (tilt.norm() > kTellingSigmas) return estimate;
  const Eigen::Matrix<double, kPoseParameters.size(), 1> change =
      estimate.correlation.middleCols<2>(kThetaX) *
      estimate.correlation.block<2, 2>(kThetaX, kThetaX).ldlt().solve(tilt);
  for (int i = 0; i < length(kPoseParameters); ++i) {
    const auto value = kPoseParameters[i].value;
    estimate.pose.*value -= change[i] * estimate.sigma.*value;
    estimate.sigma.*value *= std::max(1.0, std::abs(change[i]));
  }
  return estimate;
}

void widen_for_radius(Pose& sigma, const Pose& pose, const Microscope& microscope, double relative_error) {
  if (sigma.height_mm > 0) sigma.height_mm = std::hypot(sigma.height_mm, relative_error * pose.height_mm);
  if (sigma.pupil_curvature_per_mm > 0) {
    // The error need not be the same at the field's border as in its middle.
    sigma.pupil_curvature_per_mm = std::hypot(
        sigma.pupil_curvature_per_mm, 4 * relative_error * microscope.na / microscope.point(0, 0).norm());
  }
}

void flag_unobserved(PoseEstimate& estimate, const Microscope& microscope) {
  // Beyond these an error shows in the image, or the prior is most of what is known.
  const double shift_mm = 0.05 * microscope.na * microscope.height_mm;
  const double half_field_mm = microscope.point(0, 0).norm();
  const std::array<double, 7> limits{shift_mm,
                                     shift_mm,
                                     kTiltPriorDeg / 2,
                                     kTiltPriorDeg / 2,
                                     2,
                                     kHeightPrior / 4 * microscope.height_mm,
                                     0.05 * microscope.na / half_field_mm};
  estimate.unobserved.clear();
  for (int i = 0; i < length(kPoseParameters); ++i) {
    if (estimate.sigma.*kPoseParameters[i].value > limits.at(i))
      estimate.unobserved.emplace_back(kPoseParameters[i].name);
  }
}

}  // namespace arcfpm
