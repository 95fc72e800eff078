#pragma once

// From a back end's sums to Gauss-Newton equations.

#include <Eigen/Core>
#include <span>

#include "solver/formulas.hpp"

namespace arcfpm {

/// The field's power outside the frame's notch.
inline double power_of(const ModeGradient& sums) { return *std::rbegin(sums.products); }

/// By the shift along x and y and the logarithm of the edge's width, for modes that change together.
struct OpeningEquations {
  /// Their brightness is free: what is wrong with a gain or a background would else pass for a shift.
  explicit OpeningEquations(std::span<const ModeGradient> modes) {
    ModeGradient sums;
    for (const ModeGradient& mode : modes) add_to(sums, mode);
    Eigen::Matrix4d products;
    for (int a = 0, index = 0; a < kOpeningParameters; ++a) {
      for (int b = 0; b <= a; ++b) products(a, b) = products(b, a) = sums.products[index++];
    }
    power = power_of(sums);
    const Eigen::Vector3d like_weight = products.col(kByWeight).head<3>() / (power + 1e-30);
    descent = Eigen::Vector3f(sums.descent).cast<double>() - like_weight * sums.descent[kByWeight];
    // An amplitude sees half of a change of the field.
    normal = (products.topLeftCorner<3, 3>() - power * like_weight * like_weight.transpose()) / 2;
  }

  Eigen::Vector3d descent;
  Eigen::Matrix3d normal;
  double power;
};

}  // namespace arcfpm
