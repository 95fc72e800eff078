#include "solver/pupil_model.hpp"

#include <Eigen/Cholesky>

#include "solver/formulas.hpp"
#include "support/numbers.hpp"

namespace arcfpm {
namespace {

/// Steps are damped by this share of the mean weight.
constexpr double kLowOrderDamping = 0.02;
/// The prior's precision for a second-order term, per unit of misfit. It triples with each order.
constexpr double kLowOrderPrior = 0.15;
/// Over the pupil's squared radius: the power above which a pixel weighs no more in the low orders' step.
/// Undiffracted light is thousands of times stronger than the rest, but its phase alone is not measured. It
/// does stay in the gradient, where it balances its sidebands: without it, smooth cells bend the pupil.
constexpr float kPowerCap = 3;

Eigen::Map<const Eigen::ArrayXf> as_array(const std::vector<float>& values) {
  return {values.data(), length(values)};
}

}  // namespace

PupilModel::PupilModel(const TileSizes& size) : size_(size), basis_(square(size.window), kZernikeCount) {
  for (int i = 0; i < basis_.rows(); ++i) {
    const float kx = window_frequency(size, i % size.window);
    const float ky = window_frequency(size, i / size.window);
    // Polynomials grow fast outside the disc, where fractional shifts still reach.
    const double scale = 1 / std::max<double>(size.pupil_radius, std::hypot(kx, ky) * size.pupil_radius /
                                                                     (size.pupil_radius + 2));
    basis_.row(i) = zernike_values(kx * scale, ky * scale).cast<float>();
  }
}

Pupil PupilModel::sample(const ZernikeVector& aberration) const {
  const int side = size_.window;
  const Eigen::VectorXf phase = basis_ * aberration.cast<float>();
  const auto slope = [&](int i, int position, int stride) {
    const int before = position > 0 ? 1 : 0;
    const int after = position < side - 1 ? 1 : 0;
    // Beyond a radian per pixel the pupil is undersampled, and small_turn() would not hold.
    return std::clamp(
        (phase[i + after * stride] - phase[i - before * stride]) / static_cast<float>(before + after), -1.5F,
        1.5F);
  };
  Pupil pupil;
  for (int i = 0; i < phase.size(); ++i) {
    pupil.value.push_back(std::polar(1.0F, phase[i]));
    pupil.slope_x.push_back(slope(i, i % side, 1));
    pupil.slope_y.push_back(slope(i, i / side, side));
  }
  return pupil;
}

Eigen::ArrayXf PupilModel::scattered_power(const TilePass& pass) const {
  const float cap = kPowerCap / square(size_.pupil_radius);
  return as_array(pass.pupil_weight) * cap / (as_array(pass.pupil_weight) + cap);
}

double PupilModel::information(const TilePass& pass) const { return scattered_power(pass).sum(); }

ZernikeVector PupilModel::low_order_step(const TilePass& pass, const ZernikeVector& learned, double misfit,
                                         bool focus_alone) const {
  const int terms = focus_alone ? kDefocusTerm + 1 : kZernikeCount;
  const auto basis = basis_.leftCols(terms);
  const Eigen::MatrixXf weighted = basis.transpose() * scattered_power(pass).matrix().asDiagonal();
  Eigen::MatrixXf normal = weighted * basis;
  normal.diagonal().array() += static_cast<float>(kLowOrderDamping * information(pass) + 1e-3);
  Eigen::VectorXf descent = basis.transpose() * as_array(pass.pupil_descent).matrix();
  for (int term = kDefocusTerm; term < terms; ++term) {
    const double precision = kLowOrderPrior * misfit * std::pow(3, zernike_order(term) - 2);
    normal(term, term) += static_cast<float>(precision);
    descent[term] -= static_cast<float>(precision * learned[term]);
  }
  ZernikeVector step = ZernikeVector::Zero();
  step.head(terms) = normal.ldlt().solve(descent).cast<double>();
  step.head<kDefocusTerm>().setZero();
  return step;
}

}  // namespace arcfpm
