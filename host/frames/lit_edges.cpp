#include "frames/lit_edges.hpp"

#include <Eigen/Geometry>
#include <complex>
#include <opencv2/imgproc.hpp>

#include "support/numbers.hpp"

namespace arcfpm {
namespace {

/// Twice an azimuth, as the argument of a complex number.
using Axis = std::complex<double>;

constexpr int kEdgeFrames = 64;
constexpr int kLeastEdgeFrames = 12;
/// In the objective's finest periods: the patch's side, and the blur under which gradients are taken.
constexpr double kEdgePatch = 80;
constexpr double kEdgeBlur = 0.22;
/// By how much the best orientation must lead each other one: as a share of perfect agreement, and in
/// standard errors over the frames.
constexpr double kLeastLead = 0.2;
constexpr double kLeastLeadSigmas = 3;

cv::Mat1f amplitude_in(const Stack& stack, const Survey& survey, int frame, const cv::Rect& patch) {
  cv::Mat1f pixels;
  stack.frames.read(frame, patch).convertTo(pixels, CV_32F, 1, -survey.offset);
  if (!stack.dark.empty()) pixels -= stack.dark(patch);
  cv::patchNaNs(pixels);
  cv::sqrt(cv::max(pixels, 0), pixels);
  cv::Scalar mean;
  cv::Scalar deviation;
  cv::meanStdDev(pixels, mean, deviation);
  return (pixels - mean[0]) / (deviation[0] + 1e-9);
}

/// The real and imaginary parts of the gradient's Axis at each pixel.
std::array<cv::Mat1f, 2> edge_axes(const cv::Mat1f& image, double blur) {
  cv::Mat1f smooth;
  cv::Mat1f dx;
  cv::Mat1f dy;
  cv::GaussianBlur(image, smooth, {}, blur / 2);
  cv::Scharr(smooth, dx, CV_32F, 1, 0);
  cv::Scharr(smooth, dy, CV_32F, 0, 1);
  const double scale = 1 / (std::hypot(cv::norm(dx), cv::norm(dy)) + 1e-9);
  std::array<cv::Mat1f, 2> axes{dx.mul(dx) - dy.mul(dy), 2 * dx.mul(dy)};
  for (cv::Mat1f& part : axes) cv::GaussianBlur(part * square(scale), part, {}, blur);
  return axes;
}

}  // namespace

std::optional<Reorientation> orientation_from_edges(const Stack& stack, const Survey& survey,
                                                    const Illumination& light) {
  const Microscope& microscope = light.microscope();
  const cv::Rect patch =
      survey.most_textured(stack.frames.area(), round_to_int(kEdgePatch / microscope.cutoff()), 0.3) &
      stack.frames.area();
  const Vec2 point = microscope.point(patch.x + patch.width / 2.0, patch.y + patch.height / 2.0);
  std::vector<int> dark;
  Vec3 centre(0, 0, 1e-30);
  cv::Mat1f brightfield = cv::Mat1f::zeros(patch.size());
  for (const int frame :
       sorted_indices(light.frame_count(), [&](int i) { return -survey.mean_lighting(i, patch); })) {
    const double lighting = survey.mean_lighting(frame, patch);
    if (lighting < kClearlyDark && length(dark) < kEdgeFrames && !survey.frames[frame].dead)
      dark.push_back(frame);
    if (lighting < kClearlyBright) continue;
    centre += light.incidence(frame, point).homogeneous();
    if (centre.z() < kLeastEdgeFrames) brightfield += amplitude_in(stack, survey, frame, patch);
  }
  if (length(dark) < kLeastEdgeFrames) return std::nullopt;

  std::vector<cv::Mat1f> images(dark.size());
  parallel_for(length(dark), [&](int j) { images[j] = amplitude_in(stack, survey, dark[j], patch); });
  cv::Mat1f darkfield = cv::Mat1f::zeros(patch.size());
  for (const cv::Mat1f& image : images) darkfield += image / length(dark);
  // Stained edges show best in brightfield, and those of clear cells in darkfield.
  const double blur = kEdgeBlur / microscope.cutoff();
  std::array<cv::Mat1f, 2> axes = edge_axes(brightfield, blur);
  const std::array<cv::Mat1f, 2> ridges = edge_axes(darkfield, blur);
  for (const int part : {0, 1}) axes.at(part) += ridges.at(part);

  // By frame, its agreement with the board as it is, mirrored, turned, and both.
  Eigen::ArrayX4d agreement(length(dark), 4);
  double perfect = 1e-30;
  std::array<Axis, 2> turns{};
  for (int j = 0; j < length(dark); ++j) {
    const cv::Mat1f own = images[j] - darkfield;
    const Axis seen(own.dot(axes[0]), own.dot(axes[1]));
    const Vec2 s = light.incidence(dark[j], point) - centre.hnormalized();
    const Axis stated = std::polar(1.0, 2 * std::atan2(s.y(), s.x()));
    const Axis plain = seen * std::conj(stated);
    const Axis mirrored = seen * stated;
    agreement.row(j) << plain.real(), mirrored.real(), -plain.real(), -mirrored.real();
    turns = {turns[0] + plain, turns[1] + mirrored};
    perfect += std::abs(seen);
  }
  int best = 0;
  agreement.colwise().sum().maxCoeff(&best);
  for (int other = 0; other < 4; ++other) {
    const Eigen::ArrayXd lead = agreement.col(best) - agreement.col(other);
    if (other != best &&
        !(lead.sum() > std::max(kLeastLead * perfect, kLeastLeadSigmas * lead.matrix().norm())))
      return std::nullopt;
  }
  return Reorientation{best % 2 == 1, -std::arg(turns.at(best % 2)) / 2 / kRadiansPerDegree};
}

}  // namespace arcfpm
