#include "solver/pupil_model.hpp"

#include <Eigen/Cholesky>
#include <opencv2/core.hpp>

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

/// From each column of an array to the next.
Eigen::ArrayXXf slope_across(const Eigen::ArrayXXf& phase) {
  // Beyond a radian per pixel the pupil is undersampled, and small_turn() would not hold.
  constexpr float kSteepest = 1.5F;
  Eigen::ArrayXXf slope(phase.rows(), phase.cols());
  for (Eigen::Index col = 0; col < phase.cols(); ++col) {
    const Eigen::Index before = std::max<Eigen::Index>(0, col - 1);
    const Eigen::Index after = std::min(phase.cols() - 1, col + 1);
    slope.col(col) = (phase.col(after) - phase.col(before)) / static_cast<float>(after - before);
  }
  return slope.max(-kSteepest).min(kSteepest);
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
  const Eigen::ArrayXf phase = basis_ * aberration.cast<float>();
  std::vector<float> cosines;
  std::vector<float> sines;
  cv::polarToCart({}, cv::_InputArray(phase.data(), square(side)), cosines, sines);
  Pupil pupil{std::vector<Complex>(phase.size()), std::vector<float>(phase.size()),
              std::vector<float>(phase.size())};
  for (int i = 0; i < phase.size(); ++i) pupil.value[i] = {cosines[i], sines[i]};
  Eigen::Map<Eigen::ArrayXXf> slope_x(pupil.slope_x.data(), side, side);
  Eigen::Map<Eigen::ArrayXXf> slope_y(pupil.slope_y.data(), side, side);
  slope_x = slope_across(phase.reshaped(side, side).transpose()).transpose();
  slope_y = slope_across(phase.reshaped(side, side));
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
  const Eigen::MatrixXf weighted = scattered_power(pass).matrix().asDiagonal() * basis;
  Eigen::MatrixXf normal = Eigen::MatrixXf::Zero(terms, terms);
  normal.triangularView<Eigen::Lower>() = basis.transpose() * weighted;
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
