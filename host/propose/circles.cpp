// Section 2.4 of Zheng et al., arXiv:2206.05451.

#include <complex>
#include <opencv2/imgproc.hpp>

#include "fit/circle_fit.hpp"
#include "fit/uncertainty.hpp"
#include "model/thresholds.hpp"
#include "propose/arc_fit.hpp"
#include "support/numbers.hpp"

namespace arcfpm {
namespace {

constexpr double kMostBright = 0.85;
/// The geometric edge lies at 0.25 of the bright level for a point source and at 0.5 for a large one. The
/// paper's 0.8 would bias the radius, and with it the height.
constexpr double kThreshold = 0.4;
constexpr std::size_t kMinArcs = 3;
constexpr int kMinPoints = 12;

struct Arc {
  int led;
  std::vector<Vec2> points;
  Circle circle;
  /// A point deep in the brightfield side.
  Vec2 bright_centre;
};

std::vector<Vec2> edge_points(const Arcs& arcs, const LightingMap& map) {
  cv::Mat1b bright = map.smooth > kThreshold;
  const cv::Mat speck = cv::getStructuringElement(cv::MORPH_ELLIPSE, {5, 5});
  cv::morphologyEx(bright, bright, cv::MORPH_CLOSE, speck);
  cv::morphologyEx(bright, bright, cv::MORPH_OPEN, speck);
  cv::Mat1b edges;
  cv::Canny(bright, edges, 100, 200);
  std::vector<Vec2> points;
  const cv::Mat1f& image = map.smooth;
  for (int row = 2; row < edges.rows - 2; ++row) {
    for (int col = 2; col < edges.cols - 2; ++col) {
      if (edges(row, col) == 0 || arcs.survey.usable(row, col) == 0) continue;
      const Vec2 slope(image(row, col + 1) - image(row, col - 1), image(row + 1, col) - image(row - 1, col));
      const Vec2 to_threshold = 2 * (kThreshold - image(row, col)) * slope / slope.squaredNorm();
      if (to_threshold.norm() < 2)
        points.push_back(arcs.point(col + to_threshold.x(), row + to_threshold.y()));
    }
  }
  return points;
}

std::vector<Arc> find_arcs(const Arcs& arcs, unsigned seed) {
  const double bin_mm = arcs.survey.bin * arcs.microscope.pixel_mm;
  std::vector<Arc> found;
  for (const LightingMap& map : arcs.maps) {
    const double share = arcs.survey.frames[map.led].bright_share;
    if (!map.has_arc || share < 1 - kMostBright || share > kMostBright) continue;
    std::vector<Vec2> points = edge_points(arcs, map);
    const auto rough = ransac_circle(points, bin_mm, seed + map.led);
    if (!rough) continue;
    points = points_near(*rough, points, 2.5 * bin_mm);
    if (length(points) < kMinPoints) continue;
    const cv::Moments bright = cv::moments(map.smooth > kThreshold, true);
    found.push_back({map.led, points, refine_circle(points, *rough, false),
                     arcs.point(bright.m10 / bright.m00, bright.m01 / bright.m00)});
  }
  return found;
}

/// Short arcs leave a free circle ill-conditioned, so all get the same radius.
double share_radius(std::vector<Arc>& arcs) {
  std::vector<double> radii(arcs.size());
  std::ranges::transform(arcs, radii.begin(), [](const Arc& arc) { return arc.circle.radius; });
  const double radius = median(radii);
  for (Arc& arc : arcs) {
    const Vec2 middle =
        std::accumulate(arc.points.begin(), arc.points.end(), Vec2(0, 0)) / length(arc.points);
    Vec2 inwards = (arc.circle.centre - middle).normalized();
    if (inwards.dot(arc.bright_centre - middle) < 0) inwards = -inwards;
    arc.circle = refine_circle(arc.points, {middle + radius * inwards, radius}, true);
  }
  return radius;
}

/// Without tilt the centres are the board turned, scaled by 1 / (c h) and shifted, and the radius is NA / c.
Pose pose_from_centres(const std::vector<Arc>& arcs, double radius, const Microscope& microscope) {
  Pose best{.height_mm = microscope.height_mm};
  double least = HUGE_VAL;
  for (const bool mirrored : {false, true}) {
    Eigen::VectorXcd board(length(arcs));
    Eigen::VectorXcd centres(length(arcs));
    for (int j = 0; j < length(arcs); ++j) {
      const Vec2 unmoved =
          microscope.led({.height_mm = microscope.height_mm, .mirrored = mirrored}, arcs[j].led).xy;
      board[j] = {unmoved.x(), unmoved.y()};
      centres[j] = {arcs[j].circle.centre.x(), arcs[j].circle.centre.y()};
    }
    const Eigen::VectorXcd centred = board.array() - board.mean();
    const std::complex<double> similarity = centred.dot(centres) / centred.squaredNorm();
    const double misfit = ((centres - similarity * centred).array() - centres.mean()).abs2().sum();
    if (!(misfit < 0.5 * least)) continue;
    least = misfit;
    const std::complex<double> shift = (centres.mean() - similarity * board.mean()) / std::abs(similarity);
    const double height = radius / (microscope.na * std::abs(similarity));
    best = {shift.real(),
            shift.imag(),
            0,
            0,
            -std::arg(similarity) / kRadiansPerDegree,
            height,
            1 / height - microscope.na / radius,
            mirrored};
  }
  return best;
}

}  // namespace

Proposal pose_from_circles(const Arcs& arcs, const CalibrationOptions& options) {
  const Microscope& microscope = arcs.microscope;
  std::vector<Arc> found = find_arcs(arcs, options.seed);
  if (found.size() < kMinArcs) {
    return no_board(
        "{} frames show a brightfield/darkfield arc with 15% to 85% of the field bright, and 3 are needed",
        found.size());
  }
  const double radius = share_radius(found);
  BoardPrior prior = BoardPrior::around_nominal(microscope);

  std::vector<int> leds(found.size());
  std::ranges::transform(found, leds.begin(), &Arc::led);
  // About a thumbnail pixel, and neighbouring points err together.
  const double scatter = arcs.survey.bin * microscope.pixel_mm * microscope.na / radius;
  const BoardFit fit(microscope, leds, [&](const BoardState& trial, const std::vector<Led>& placed) {
    std::vector<LedEquations> equations(placed.size());
    for (int j = 0; j < length(placed); ++j) {
      for (const Vec2& point : found[j].points) {
        LocalVector gradient;
        const double inside =
            inside_edge(placed[j], trial.pose.pupil_curvature_per_mm, microscope.na, point, gradient);
        const double softened = std::hypot(1, inside / scatter);
        equations[j].cost += 2 * (softened - 1);
        equations[j].add(gradient, -inside, 1 / (softened * square(scatter)));
      }
    }
    return BoardEquations{equations};
  });
  BoardState state{pose_from_centres(found, radius, microscope)};
  fit.improve(state, prior, 60);
  if (!(arcs.agreement(state.pose) > kTrustedStart)) {
    // The centres of a few short arcs can be too far off to start from.
    state = {search_pose(arcs, state.pose).pose};
  }
  state.pose = chosen_twin(state.pose, options);
  prior.hold(options.fixed, state.pose);
  fit.improve(state, prior, 30);
  prior.allow_scatter(fit.placement_scatter(state, prior), microscope);
  fit.improve(state, prior, 30);

  const double agreement = arcs.agreement(state.pose);
  if (!(agreement > kLeastAgreement))
    return no_board(
        "no rigid board explains the arcs' circles (the best puts {:.0f}% of their pixels on the right side)",
        100 * agreement);
  Pose sigma = fit.estimate(state, prior).sigma;
  // Where on the edge's slope the threshold falls is not known to better than this.
  widen_for_radius(
      sigma, state.pose, microscope,
      0.25 * std::hypot(Illumination(microscope, state.pose).fresnel_width(), arcs.shapes(state.pose).blur) /
          microscope.na);
  return {BoardEstimate{PoseEstimate{.pose = state.pose,
                                     .sigma = sigma,
                                     .method = "circles",
                                     .quality = {{"arc_frames", length(found)}, {"agreement", agreement}}}}};
}

}  // namespace arcfpm
