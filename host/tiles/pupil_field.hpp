#pragma once

#include "optics/geometry.hpp"
#include "solver/pupil_model.hpp"

namespace arcfpm {

struct PupilSample {
  /// In units of half the field's diagonal.
  Vec2 position;
  Aberration aberration;
  double weight;
};

/// The pupil everywhere in the field: each low order a quadratic of the position, and one detail for all.
class PupilField {
 public:
  PupilField() = default;
  /// A robust fit, which stays flat where the samples say little.
  explicit PupilField(const std::vector<PupilSample>& samples);

  [[nodiscard]] Aberration at(const Vec2& position) const;
  void add_defocus(double coefficient) { coefficients_(0, kDefocusTerm) += coefficient; }

 private:
  static constexpr int kTerms = 6;
  static Eigen::Matrix<double, kTerms, 1> terms(const Vec2& position);

  Eigen::Matrix<double, kTerms, kZernikeCount> coefficients_ = decltype(coefficients_)::Zero();
  std::vector<float> detail_;
};

}  // namespace arcfpm
