#include "solver/pupil_model.hpp"

#include <Eigen/Cholesky>
#include <opencv2/imgproc.hpp>

#include "solver/formulas.hpp"
#include "solver/knob.hpp"
#include "support/numbers.hpp"

namespace arcfpm {
namespace {

template <class T>
auto as_array(const std::vector<T>& values) {
  return Eigen::Map<const Eigen::Array<T, Eigen::Dynamic, 1>>(values.data(), length(values));
}

}  // namespace

PupilModel::PupilModel(const TileSizes& size)
    : size_(size), basis_(square(size.window), kZernikeCount), inside_(square(size.window)) {
  for (int i = 0; i < inside_.size(); ++i) {
    const float kx = window_frequency(size, i % size.window);
    const float ky = window_frequency(size, i / size.window);
    // Polynomials grow fast outside the disc, where fractional shifts still reach.
    const double scale = 1 / std::max<double>(size.pupil_radius, std::hypot(kx, ky) * size.pupil_radius / (size.pupil_radius + 2));
    basis_.row(i) = zernike_values(kx * scale, ky * scale).cast<float>();
    inside_[i] = aperture(size.pupil_radius, kx, ky);
  }
  const Eigen::MatrixXf weighted = basis_.transpose() * inside_.matrix().asDiagonal();
  projection_ = (weighted * basis_).ldlt().solve(weighted);
}

Pupil PupilModel::sample(const Aberration& aberration) const {
  const int side = size_.window;
  const Eigen::VectorXf phase = basis_ * aberration.zernike.cast<float>();
  const auto slope = [&](int i, int position, int stride) {
    const int before = position > 0 ? 1 : 0;
    const int after = position < side - 1 ? 1 : 0;
    // Beyond a radian per pixel the pupil is undersampled, and small_turn() would not hold.
    return std::clamp((phase[i + after * stride] - phase[i - before * stride]) / static_cast<float>(before + after), -1.5F, 1.5F);
  };
  Pupil pupil;
  for (int i = 0; i < phase.size(); ++i) {
    const Complex detail = aberration.detail.empty() ? Complex() : aberration.detail[i];
    pupil.value.push_back(std::polar(std::exp(detail.real()), phase[i] + detail.imag()));
    pupil.slope_x.push_back(slope(i, i % side, 1));
    pupil.slope_y.push_back(slope(i, i / side, side));
  }
  return pupil;
}

double PupilModel::evidence(const TilePass& pass) const { return as_array(pass.pupil_weight).sum(); }

ZernikeVector PupilModel::low_order_step(const TilePass& pass) const {
  const Eigen::MatrixXf weighted = basis_.transpose() * as_array(pass.pupil_weight).matrix().asDiagonal();
  Eigen::MatrixXf normal = weighted * basis_;
  normal.diagonal().array() += KNOB(zridge, 0.02) * static_cast<float>(evidence(pass)) + KNOB(zfloor, 1e-3);
  ZernikeVector step = normal.ldlt().solve(basis_.transpose() * Eigen::VectorXf(as_array(pass.pupil_pull).imag())).cast<double>();
  step.head<kDefocusTerm>().setZero();
  return step;
}

void PupilModel::refine_detail(const TilePass& pass, std::vector<Complex>& detail) const {
  const int side = size_.window;
  detail.resize(volume(side, side));
  cv::Mat pull = cv::Mat(pass.pupil_pull, true).reshape(2, side);
  cv::Mat weight = cv::Mat(pass.pupil_weight, true).reshape(1, side);
  const double smoothing = KNOB(dsmooth, 1.0);
  cv::GaussianBlur(pull, pull, {}, smoothing, smoothing, cv::BORDER_CONSTANT);
  cv::GaussianBlur(weight, weight, {}, smoothing, smoothing, cv::BORDER_CONSTANT);
  const auto damping = static_cast<float>(KNOB(ddamp, 0.2) * (evidence(pass) + 1e-2) / inside_.sum());
  const auto shrink = static_cast<float>(1 - KNOB(dshrink, 0.03));
  for (int i = 0; i < length(detail); ++i) {
    detail[i] = shrink * detail[i] + static_cast<float>(KNOB(dstep, 1)) * pull.ptr<Complex>()[i] / (weight.ptr<float>()[i] + damping);
  }
  const Eigen::VectorXf low_orders = basis_ * (projection_ * Eigen::VectorXf(as_array(detail).imag()));
  const float level = (as_array(detail).real() * inside_).sum() / inside_.sum();
  for (int i = 0; i < length(detail); ++i) {
    // The spectrum's update takes the pupil's modulus for 1, and stays stable up to the square root of 2.
    const float modulus = std::clamp(detail[i].real() - level, -2.0F, 0.25F);
    detail[i] = {KNOB(damp, 1) ? modulus : 0, detail[i].imag() - inside_[i] * low_orders[i]};
  }
}

}  // namespace arcfpm
