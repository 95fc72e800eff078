#include "stitch/brightness.hpp"

#include <Eigen/SparseCholesky>

#include "support/numbers.hpp"

namespace arcfpm {

std::vector<double> log_light_of(int fields, std::span<const BrightnessStep> steps) {
  // Least absolute values, by reweighting: of the steps' misses, and more lightly of the fields' own light.
  constexpr int kRounds = 20;
  constexpr double kPullToUsual = 0.3;
  /// Two solves of one place differ by as much.
  constexpr double kNoise = 0.01;
  // A slope across every field needs a few steps to be told from one field's light.
  const double slope_weight = steps.size() < 3 ? 1e9 : 1;
  Eigen::VectorXd found = Eigen::VectorXd::Zero(fields + 2);
  for (int round = 0; round < kRounds && !steps.empty(); ++round) {
    const auto weight_at = [&](double miss) {
      return round == 0 ? 1 / kNoise : 1 / std::max(kNoise / 4, std::abs(miss));
    };
    std::vector<Eigen::Triplet<double>> entries;
    entries.reserve(fields + 2 + 16 * steps.size());
    Eigen::VectorXd right_side = Eigen::VectorXd::Zero(fields + 2);
    for (int i = 0; i < fields + 2; ++i)
      entries.emplace_back(i, i,
                           i < fields ? kPullToUsual * weight_at(found[i])
                                      : slope_weight * 2 * kPullToUsual * weight_at(found[i]));
    for (const auto& [first, second, offset, log_ratio] : steps) {
      const Eigen::Vector4i unknowns(first, second, fields, fields + 1);
      const Eigen::Vector4d row(1, -1, offset.x(), offset.y());
      const double weight = weight_at(row.dot(found(unknowns)) - log_ratio);
      for (int k = 0; k < 4; ++k) {
        right_side[unknowns[k]] += weight * row[k] * log_ratio;
        for (int m = 0; m < 4; ++m) entries.emplace_back(unknowns[k], unknowns[m], weight * row[k] * row[m]);
      }
    }
    Eigen::SparseMatrix<double> normal(fields + 2, fields + 2);
    normal.setFromTriplets(entries.begin(), entries.end());
    found = Eigen::SimplicialLDLT<Eigen::SparseMatrix<double>>(normal).solve(right_side);
  }
  std::vector<double> light(found.begin(), found.begin() + fields);
  std::ranges::replace_if(
      light, [](double value) { return std::abs(value) < kNoise; }, 0);
  return light;
}

}  // namespace arcfpm
