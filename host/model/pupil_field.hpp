#pragma once

#include "optics/geometry.hpp"
#include "optics/zernike.hpp"

namespace arcfpm {

struct PupilSample {
  /// On the specimen, in mm.
  Vec2 point;
  ZernikeVector aberration;
  double weight;
};

/// The pupil everywhere in the field: each Zernike term a quadratic of the point over `reach_mm`. Further
/// from the axis than that, it stays as it is there.
struct PupilField {
  /// 1, x, y, x^2, xy and y^2.
  static constexpr int kPowers = 6;
  Eigen::Matrix<double, kPowers, kZernikeCount> coefficients = decltype(coefficients)::Zero();
  double reach_mm = 1;

  /// A robust fit, which stays flat where the samples say little.
  static PupilField fitted(const std::vector<PupilSample>& samples, double reach_mm);

  [[nodiscard]] ZernikeVector at(const Vec2& point) const;
  /// Adds the same everywhere.
  void add(const ZernikeVector& aberration) { coefficients.row(0) += aberration; }
};

}  // namespace arcfpm
