#include "model/pupil_field.hpp"

#include <Eigen/Cholesky>

#include "support/numbers.hpp"

namespace arcfpm {
namespace {

Eigen::Matrix<double, PupilField::kPowers, 1> powers_at(const Vec2& point, double reach_mm) {
  const Vec2 place = point / std::max(reach_mm, point.norm());
  return {1, place.x(), place.y(), square(place.x()), place.prod(), square(place.y())};
}

}  // namespace

PupilField PupilField::fitted(const std::vector<PupilSample>& samples, double reach_mm) {
  PupilField field{.reach_mm = reach_mm};
  if (samples.empty()) return field;
  // Start from the sample nearest to all the others, so that one that found a false focus cannot lead.
  const auto remoteness = [&](const PupilSample& sample) {
    double sum = 0;
    for (const PupilSample& other : samples)
      sum += other.weight * (sample.aberration - other.aberration).norm();
    return sum;
  };
  field.coefficients.row(0) = std::ranges::min_element(samples, {}, remoteness)->aberration;

  std::vector<double> weights(samples.size());
  for (int round = 0; round < 4; ++round) {
    std::vector<double> misses;
    misses.reserve(samples.size());
    for (const PupilSample& sample : samples)
      misses.push_back((sample.aberration - field.at(sample.point)).norm());
    const double typical = 3 * median(misses) + 0.05;
    Eigen::Matrix<double, kPowers, kPowers> normal = decltype(normal)::Zero();
    Eigen::Matrix<double, kPowers, kZernikeCount> right_side = decltype(right_side)::Zero();
    for (int i = 0; i < length(samples); ++i) {
      weights[i] = (samples[i].weight + 1e-12) / square(1 + square(misses[i] / typical));
      const auto row = powers_at(samples[i].point, reach_mm);
      normal += weights[i] * row * row.transpose();
      right_side += weights[i] * row * samples[i].aberration.transpose();
    }
    const double typical_weight = normal(0, 0) / length(samples);
    // Slopes and bends must earn their place.
    normal.diagonal().segment<2>(1).array() += 0.02 * typical_weight;
    normal.diagonal().tail<3>().array() += 0.05 * typical_weight;
    field.coefficients = normal.ldlt().solve(right_side);
  }
  return field;
}

ZernikeVector PupilField::at(const Vec2& point) const {
  return coefficients.transpose() * powers_at(point, reach_mm);
}

}  // namespace arcfpm
