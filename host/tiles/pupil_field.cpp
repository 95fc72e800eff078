#include "tiles/pupil_field.hpp"

#include <Eigen/Cholesky>

#include "support/numbers.hpp"

namespace arcfpm {

Eigen::Matrix<double, PupilField::kTerms, 1> PupilField::terms(const Vec2& position) {
  const double x = position.x();
  const double y = position.y();
  return {1, x, y, x * x, x * y, y * y};
}

PupilField::PupilField(const std::vector<PupilSample>& samples) {
  if (samples.empty()) return;
  // Start from the sample nearest to all the others, so that one that found a false focus cannot lead.
  const auto remoteness = [&](const PupilSample& sample) {
    double sum = 0;
    for (const PupilSample& other : samples)
      sum += other.weight * (sample.aberration.zernike - other.aberration.zernike).norm();
    return sum;
  };
  coefficients_.row(0) = std::ranges::min_element(samples, {}, remoteness)->aberration.zernike;

  std::vector<double> weights(samples.size());
  for (int round = 0; round < 4; ++round) {
    std::vector<double> misses;
    misses.reserve(samples.size());
    for (const PupilSample& sample : samples)
      misses.push_back((sample.aberration.zernike - at(sample.position).zernike).norm());
    const double typical = 3 * median(misses) + 0.05;
    Eigen::Matrix<double, kTerms, kTerms> normal = decltype(normal)::Zero();
    Eigen::Matrix<double, kTerms, kZernikeCount> right_side = decltype(right_side)::Zero();
    for (int i = 0; i < length(samples); ++i) {
      weights[i] = (samples[i].weight + 1e-12) / square(1 + square(misses[i] / typical));
      const auto row = terms(samples[i].position);
      normal += weights[i] * row * row.transpose();
      right_side += weights[i] * row * samples[i].aberration.zernike.transpose();
    }
    const double typical_weight = normal(0, 0) / length(samples);
    // Slopes and bends must earn their place.
    normal.diagonal().segment<2>(1).array() += 0.02 * typical_weight;
    normal.diagonal().tail<3>().array() += 0.05 * typical_weight;
    coefficients_ = normal.ldlt().solve(right_side);
  }

  const double total = std::accumulate(weights.begin(), weights.end(), 0.0);
  for (int i = 0; i < length(samples); ++i) {
    const std::vector<float>& detail = samples[i].aberration.detail;
    detail_.resize(std::max(detail_.size(), detail.size()));
    for (int k = 0; k < length(detail); ++k) detail_[k] += static_cast<float>(weights[i] / total) * detail[k];
  }
}

Aberration PupilField::at(const Vec2& position) const {
  return {coefficients_.transpose() * terms(position), detail_};
}

}  // namespace arcfpm
