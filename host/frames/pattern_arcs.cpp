#include "frames/pattern_arcs.hpp"

#include <Eigen/Cholesky>
#include <opencv2/core.hpp>

#include "support/numbers.hpp"

namespace arcfpm {
namespace {

/// What a specimen usually scatters, beside the direct light.
constexpr double kScatteredShare = 0.2;

}  // namespace

PatternArcs::PatternArcs(const Survey& survey, const Microscope& microscope, int cells)
    : microscope_(&microscope) {
  std::vector<int> frames;
  for (int frame = 0; frame < microscope.frame_count(); ++frame) {
    if (!survey.has_direct_light(frame)) continue;
    frames.push_back(frame);
    for (const Lamp& lamp : microscope.patterns[frame]) {
      if (std::ranges::find(leds_, lamp.led) == leds_.end()) leds_.push_back(lamp.led);
    }
  }
  const Illumination stated(microscope, {.height_mm = microscope.height_mm});
  shares_.setZero(length(frames), length(leds_));
  for (int j = 0; j < length(frames); ++j) {
    for (const auto& [led, share] : microscope.patterns[frames[j]])
      shares_(j, std::ranges::find(leds_, led) - leds_.begin()) = share * stated.falloff(led);
  }

  const cv::Size size = survey.reference.size();
  const int side =
      std::clamp(round_to_int(std::sqrt(size.area()) / cells), 1, std::min(size.width, size.height));
  std::vector<double> values;
  for (int top = 0; top + side <= size.height; top += side) {
    for (int left = 0; left + side <= size.width; left += side) {
      const cv::Rect cell(left, top, side, side);
      if (cv::mean(survey.reference(cell))[0] < 0.2 * survey.white) continue;
      points_.push_back(microscope.point((left + side / 2.0) * survey.bin, (top + side / 2.0) * survey.bin));
      for (const int frame : frames) values.push_back(cv::mean(survey.frames[frame].thumbnail(cell))[0]);
    }
  }
  observed_ = Eigen::Map<Eigen::MatrixXd>(values.data(), length(frames), length(points_));
  for (auto cell : observed_.colwise()) cell.normalize();
}

std::vector<Led> PatternArcs::place(const Pose& pose) const {
  std::vector<Led> placed(leds_.size());
  std::ranges::transform(leds_, placed.begin(), [&](int led) { return microscope_->led(pose, led); });
  return placed;
}

Eigen::VectorXd PatternArcs::residuals_of(const Eigen::MatrixXd& lighting) const {
  Eigen::MatrixXd left = observed_;
  for (int i = 0; i < left.cols(); ++i)
    left.col(i) -=
        lighting.col(i) * (lighting.col(i).dot(observed_.col(i)) / (lighting.col(i).squaredNorm() + 1e-30));
  return left.reshaped();
}

Eigen::VectorXd PatternArcs::residuals(const std::vector<Led>& placed, double curvature,
                                       const EdgeProfile& profile, const Eigen::VectorXd& gains) const {
  Eigen::MatrixXd edges(length(placed), length(points_));
  for (int i = 0; i < length(points_); ++i) {
    for (int l = 0; l < length(placed); ++l) {
      const double inside = microscope_->na - incidence(placed[l], curvature, points_[i]).norm();
      edges(l, i) =
          gains[l] * (profile.at(inside).value + kScatteredShare * wide_edge(inside, microscope_->na));
    }
  }
  return residuals_of(shares_.lazyProduct(edges));
}

Eigen::VectorXd PatternArcs::gains(const Pose& pose, double blur) const {
  constexpr int kRounds = 3;
  constexpr double kNudge = 1e-3;
  const std::vector<Led> placed = place(pose);
  const EdgeProfile profile(Illumination(*microscope_, pose).fresnel_width(), blur);
  const auto left = [&](const Eigen::VectorXd& logs) {
    return residuals(placed, pose.pupil_curvature_per_mm, profile, logs.array().exp());
  };
  Eigen::VectorXd logs = Eigen::VectorXd::Zero(length(placed));
  for (int round = 0; round < kRounds; ++round) {
    const Eigen::VectorXd now = left(logs);
    Eigen::MatrixXd slopes(now.size(), logs.size());
    for (int l = 0; l < logs.size(); ++l)
      slopes.col(l) = (left(logs + kNudge * Eigen::VectorXd::Unit(logs.size(), l)) - now) / kNudge;
    const double prior = (now.squaredNorm() + 1e-9) / kIndependentResiduals / square(kLedSpread);
    Eigen::MatrixXd normal = slopes.transpose() * slopes;
    normal.diagonal().array() += prior;
    logs -= normal.ldlt().solve(slopes.transpose() * now + prior * logs);
  }
  return logs.array().exp();
}

double PatternArcs::misfit_without_arcs() const {
  return residuals_of(observed_.rowwise().sum().replicate(1, observed_.cols())).squaredNorm();
}

double PatternArcs::edge_blur(const Pose& pose) const {
  // Slow phase is sensitive to it, so the steps are small.
  constexpr int kSteps = 36;
  const auto blur_at = [&](int step) { return 0.1 * microscope_->na * std::pow(0.9, step); };
  const std::vector<Led> placed = place(pose);
  const double fresnel_width = Illumination(*microscope_, pose).fresnel_width();
  const Eigen::VectorXd fitted = gains(pose, blur_at(kSteps / 2));
  double best = 0;
  double least = kExplained * misfit_without_arcs();
  for (int step = 0; step < kSteps; ++step) {
    const double misfit =
        residuals(placed, pose.pupil_curvature_per_mm, {fresnel_width, blur_at(step)}, fitted).squaredNorm();
    if (misfit < least) best = blur_at(step);
    least = std::min(least, misfit);
  }
  return best;
}

}  // namespace arcfpm
