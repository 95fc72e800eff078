#include "optics/edge_profile.hpp"

#include <complex>

#include "support/numbers.hpp"

namespace arcfpm {
namespace {

constexpr double kReach = 40;
constexpr double kStep = 0.002;

/// The integral from -kReach to v of a point source's edge, ((C + 1/2)^2 + (S + 1/2)^2) / 2.
double integrated_edge(double v) {
  static const std::vector<double> table = [] {
    const int half = round_to_int(kReach / kStep);
    std::vector<double> sums(2 * half + 2, 0);
    std::complex<double> fresnel = 0;
    for (int i = 0; i < half; ++i) {
      const auto piece = std::polar(kStep, kPi / 2 * square((i + 0.5) * kStep));
      sums[half + 1 + i] = std::norm(std::complex(0.5, 0.5) + fresnel + piece / 2.0) / 2 * kStep;
      sums[half - i] = std::norm(std::complex(0.5, 0.5) - fresnel - piece / 2.0) / 2 * kStep;
      fresnel += piece;
    }
    std::partial_sum(sums.begin(), sums.end(), sums.begin());
    return sums;
  }();
  const double position = (std::clamp(v, -kReach, kReach) + kReach) / kStep;
  const int index = static_cast<int>(position);
  return table[index] + (position - index) * (table[index + 1] - table[index]) + std::max(0.0, v - kReach);
}

}  // namespace

EdgeProfile::EdgeProfile(double fresnel_width, double blur) : table_(2 * kHalf + 2) {
  const double width = std::max(fresnel_width, 1e-2 * blur);
  const double step = std::max(width, blur) / 25;
  per_step_ = 1 / step;
  const double sigma = std::max(blur / step, 0.5);
  const int reach = ceil_to_int(4.5 * sigma);

  std::vector<double> sharp;
  for (int i = -kHalf - reach - 1; i <= kHalf + reach + 2; ++i) {
    const double cell = step / width;
    sharp.push_back((integrated_edge((i + 0.5) * cell) - integrated_edge((i - 0.5) * cell)) / cell);
  }
  std::vector<double> kernel;
  for (int k = -reach; k <= reach; ++k) kernel.push_back(std::exp(-square(k / sigma) / 2));
  const double total = std::accumulate(kernel.begin(), kernel.end(), 0.0);
  std::vector<double> soft(table_.size() + 2);
  for (int i = 0; i < length(soft); ++i) {
    soft[i] = std::inner_product(kernel.begin(), kernel.end(), sharp.begin() + i, 0.0) / total;
  }
  for (int i = 0; i < length(table_); ++i) {
    // A Gaussian blur obeys the heat equation, so widening it follows the second derivative.
    table_[i] = {static_cast<float>(soft[i + 1]), static_cast<float>((soft[i + 2] - soft[i]) / (2 * step)),
                 static_cast<float>(square(sigma) * (soft[i + 2] - 2 * soft[i + 1] + soft[i]))};
  }
  table_.front() = {0, 0, 0};
  table_[2 * std::size_t{kHalf}] = table_.back() = {1, 0, 0};
}

}  // namespace arcfpm
