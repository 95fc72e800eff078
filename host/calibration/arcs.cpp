#include "calibration/arcs.hpp"

#include <opencv2/imgproc.hpp>
#include <set>

#include "optics/edge_profile.hpp"
#include "support/fail.hpp"
#include "support/numbers.hpp"

namespace arcfpm {
namespace {

LightingMap lighting_map(const Survey& survey, int led) {
  // Smoothing frame and reference alike weights each pixel by its light, and bridges opaque parts.
  const auto smoothed = [](const cv::Mat1f& image) {
    cv::Mat1f near;
    cv::Mat1f far;
    cv::GaussianBlur(image, near, {}, 1);
    cv::blur(image, far, {15, 15});
    return cv::Mat1f(near + 0.02 * far);
  };
  cv::Mat1f clear = cv::Mat1f::zeros(survey.reference.size());
  survey.reference.copyTo(clear, survey.usable);
  LightingMap map{led, smoothed(survey.frames[led].thumbnail.mul(clear)) /
                           cv::max(smoothed(clear.mul(clear)), 1e-6 * square(survey.white))};
  const auto values = values_of(map.smooth, survey.usable);
  const double high = quantile(values, 0.99);
  if (high > 0.6) map.level = median(values_of(map.smooth, survey.usable & (map.smooth > 0.6 * high)));
  map.smooth /= map.level;
  const double low = quantile(values, 0.01) / map.level;
  map.has_arc = low < 0.35 && high / map.level > std::max(0.6, low + 0.45);
  return map;
}

/// Calls visit(lighting, NA - |s|) for every `stride`-th clear pixel of the arc frames.
template <class Visit>
void for_arc_pixels(const Arcs& arcs, const Pose& pose, int stride, Visit visit) {
  for (const LightingMap& map : arcs.maps) {
    const Led led = arcs.microscope.led(pose, map.led);
    for (int row = 0; map.has_arc && row < map.smooth.rows; row += stride) {
      for (int col = 0; col < map.smooth.cols; col += stride) {
        const double reference = arcs.survey.reference(row, col);
        if (reference < 0.5 * arcs.survey.white) continue;
        visit(arcs.survey.frames[map.led].thumbnail(row, col) / (reference * map.level),
              arcs.microscope.na - incidence(led, pose.pupil_curvature_per_mm, arcs.point(col, row)).norm());
      }
    }
  }
}

double share_on_right_side(const Arcs& arcs, const Pose& pose, double boundary) {
  double right = 0;
  double all = 0;
  for_arc_pixels(arcs, pose, 1, [&](double lighting, double inside) {
    right += (lighting > 0.5) == (inside > boundary) ? 1 : 0;
    ++all;
  });
  return right / std::max(1.0, all);
}

}  // namespace

Arcs::Arcs(const Survey& surveyed, const Microscope& described) : survey(surveyed), microscope(described) {
  std::set<int> chosen;
  for (int led = 0; led < microscope.led_count(); ++led) {
    if (survey.frames[led].bright_share < 0.005) continue;
    chosen.insert(led);
    for (const int other : microscope.neighbours(led, 6)) chosen.insert(other);
  }
  std::erase_if(chosen, [&](int led) { return survey.frames[led].dead; });
  const std::vector<int> list(chosen.begin(), chosen.end());
  maps.resize(list.size());
  parallel_for(length(list), [&](int j) { maps[j] = lighting_map(survey, list[j]); });
}

std::vector<int> Arcs::leds() const {
  std::vector<int> list(maps.size());
  std::ranges::transform(maps, list.begin(), &LightingMap::led);
  return list;
}

int Arcs::arc_count() const { return static_cast<int>(std::ranges::count_if(maps, &LightingMap::has_arc)); }

double Arcs::agreement(const Pose& pose) const { return share_on_right_side(*this, pose, 0); }

double Arcs::fair_agreement(const Pose& pose) const {
  return std::max(agreement(pose), share_on_right_side(*this, pose, 0.35 * fresnel_width(microscope, pose)));
}

double Arcs::edge_blur(const Pose& pose) const {
  if (arc_count() == 0) return 0;
  std::vector<std::pair<double, double>> pixels;
  for_arc_pixels(*this, pose, 2,
                 [&](double lighting, double inside) { pixels.emplace_back(lighting, inside); });
  double best = 0;
  double least = HUGE_VAL;
  for (int i = 0; i < 20; ++i) {
    const double blur = 0.2 * microscope.na * std::pow(0.8, i);
    const EdgeProfile profile(fresnel_width(microscope, pose), blur);
    double cost = 0;
    for (const auto& [lighting, inside] : pixels) cost += square(lighting - profile.at(inside).value);
    if (cost < least) best = blur;
    least = std::min(least, cost);
  }
  return best;
}

Pose chosen_twin(const Pose& pose, const CalibrationOptions& options) {
  const Pose near = nearest_twin(pose);
  const Pose far = flipped(near);
  // A fixed rotation or entrance pupil settles the matter.
  for (const int index : {kThetaZ, kCurvature}) {
    const auto& [name, value] = kPoseParameters.at(index);
    const auto fixed = options.fixed.find(std::string(name));
    if (fixed == options.fixed.end()) continue;
    return std::abs(std::remainder(near.*value - fixed->second, 360)) <=
                   std::abs(std::remainder(far.*value - fixed->second, 360))
               ? near
               : far;
  }
  return options.flip ? far : near;
}

BoardEstimate pose_from_arcs(const Arcs& arcs, const CalibrationOptions& options, Run& run) {
  if (arcs.arc_count() < 2) {
    fail<CalibrationError>("{} frames show a brightfield/darkfield arc, and 2 are needed", arcs.arc_count());
  }
  const RoughPose rough = search_pose(arcs, starts_from_circles(arcs, options.seed));
  run.checkpoint();
  BoardEstimate estimate = refine_pose(arcs, chosen_twin(rough.pose, options), options, run);
  if (const double agreement = arcs.fair_agreement(estimate.pose); agreement < 0.75) {
    fail<CalibrationError>(
        "no rigid board explains the arcs (the best puts {:.0f}% of their pixels on the right side)",
        100 * agreement);
  }
  estimate.quality["ambiguous"] = rough.ambiguous ? 1 : 0;
  if (rough.ambiguous)
    estimate.warnings.emplace_back(
        "another orientation of the board fits the arcs about as well; use a wider field, or set theta_z_deg "
        "with --fix");
  if (const double scatter_mm = estimate.quality.at("led_scatter_mm");
      scatter_mm > 0.007 * arcs.microscope.na * estimate.pose.height_mm) {
    estimate.warnings.push_back(
        fmt::format("the arcs stray from those of a rigid board by {:.2f} mm per LED, and the pose may be "
                    "off by as much; a clearer field would do better",
                    scatter_mm));
  }
  return estimate;
}

}  // namespace arcfpm
