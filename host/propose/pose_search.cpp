#include <opencv2/imgproc.hpp>

#include "propose/arc_fit.hpp"
#include "support/numbers.hpp"

namespace arcfpm {
namespace {

/// The lighting of all frames on a grid of about `count` cells, against an edge of a given width.
class CoarseLighting {
 public:
  CoarseLighting(const Arcs& arcs, int count) : na_(arcs.microscope.na) {
    const cv::Size full = arcs.survey.usable.size();
    const int cell = std::max(1, round_to_int(std::sqrt(static_cast<double>(full.area()) / count)));
    std::vector<cv::Rect> cells;
    for (int top = 0; top < full.height; top += cell) {
      for (int left = 0; left < full.width; left += cell) {
        const cv::Rect area = cv::Rect(left, top, cell, cell) & cv::Rect({0, 0}, full);
        const cv::Moments usable = cv::moments(arcs.survey.usable(area), true);
        if (usable.m00 < 0.05 * area.area()) continue;
        points_.push_back(arcs.point(left + usable.m10 / usable.m00, top + usable.m01 / usable.m00));
        cells.push_back(area);
      }
    }
    lighting_.resize(arcs.maps.size());
    parallel_for(length(lighting_), [&](int j) {
      for (const cv::Rect& area : cells) {
        lighting_[j].push_back(
            std::clamp(cv::mean(arcs.maps[j].smooth(area), arcs.survey.usable(area))[0], 0.0, 1.0));
      }
    });
  }

  [[nodiscard]] BoardFit::Evaluate against_edge(double width) const {
    return [this, width](const BoardState& state, const std::vector<Led>& placed) {
      // The model is rough, so a frame counts as only so many independent cells, each good to 0.2.
      const double weight = 30 / square(0.2) / length(points_);
      std::vector<LedEquations> equations(placed.size());
      for (int j = 0; j < length(placed); ++j) {
        for (int i = 0; i < length(points_); ++i) {
          LocalVector gradient;
          const double inside =
              inside_edge(placed[j], state.pose.pupil_curvature_per_mm, na_, points_[i], gradient) / width;
          const double scale = 1 / std::sqrt(1 + square(inside));
          const double residual = lighting_[j][i] - (1 + inside * scale) / 2;
          equations[j].cost += weight * square(residual);
          if (std::abs(inside) < 8 || std::abs(residual) > 0.3)
            equations[j].add(gradient * (scale * square(scale) / (2 * width)), residual, weight);
        }
      }
      return BoardEquations{equations};
    };
  }

 private:
  double na_;
  std::vector<Vec2> points_;
  std::vector<std::vector<double>> lighting_;
};

struct Start {
  Pose pose;
  double cost = 0;
};

bool distinct(const Pose& a, const Pose& b) {
  const double turn = std::remainder(
      a.theta_z_deg - b.theta_z_deg + (wavefront_curvature(a) * wavefront_curvature(b) < 0 ? 180 : 0), 360);
  return a.mirrored != b.mirrored || std::abs(turn) > 10;
}

/// The board in every orientation, with its bright LEDs centred on the axis. One sign of the wavefront's
/// curvature is enough, since the other is the twin's.
std::vector<Pose> centred_orientations(const Arcs& arcs) {
  const Microscope& microscope = arcs.microscope;
  std::vector<Pose> poses;
  for (const bool mirrored : {false, true}) {
    for (int turn = 0; turn < 360; turn += 60) {
      Pose pose{
          .theta_z_deg = static_cast<double>(turn), .height_mm = microscope.height_mm, .mirrored = mirrored};
      Vec2 sum = Vec2::Zero();
      double total = 0;
      for (const int led : arcs.leds()) {
        sum += arcs.survey.frames[led].bright_share * microscope.led(pose, led).xy;
        total += arcs.survey.frames[led].bright_share;
      }
      pose.dx_mm = -sum.x() / total;
      pose.dy_mm = -sum.y() / total;
      pose.pupil_curvature_per_mm = 1 / pose.height_mm + 0.25 * microscope.na / microscope.point(0, 0).norm();
      poses.push_back(pose);
    }
  }
  return poses;
}

}  // namespace

RoughPose search_pose(const Arcs& arcs, const std::optional<Pose>& extra_start) {
  const Microscope& microscope = arcs.microscope;
  std::vector<Start> candidates;
  for (const Pose& start : centred_orientations(arcs)) candidates.push_back({start});
  const auto improve_all = [&](const CoarseLighting& lighting, double width, bool tilt) {
    BoardPrior prior = BoardPrior::around_nominal(microscope);
    if (!tilt) prior.sigma[kThetaX] = prior.sigma[kThetaY] = 0;
    const BoardFit fit(microscope, arcs.leds(), lighting.against_edge(width * microscope.na));
    parallel_for(length(candidates), [&](int i) {
      BoardState state{candidates[i].pose};
      candidates[i].cost = fit.improve(state, prior, 15);
      candidates[i].pose = state.pose;
    });
    std::ranges::stable_sort(candidates, {}, &Start::cost);
  };

  const CoarseLighting sparse(arcs, 60);
  improve_all(sparse, 0.12, false);
  std::vector<Start> different;
  for (const Start& candidate : candidates) {
    const auto unlike = [&](const Start& kept) { return distinct(candidate.pose, kept.pose); };
    if (different.size() < 4 && std::ranges::all_of(different, unlike)) different.push_back(candidate);
  }
  candidates = std::move(different);
  const CoarseLighting dense(arcs, 400);
  improve_all(dense, 0.05, false);
  if (extra_start && std::isfinite(extra_start->dx_mm + extra_start->pupil_curvature_per_mm) &&
      extra_start->height_mm > 0)
    candidates.push_back({*extra_start});
  improve_all(dense, 0.02, true);

  // Among the poses that fit about equally well, the one nearest to the stated layout.
  const double tolerated = 1.1 * candidates[0].cost + 10;
  std::erase_if(candidates, [&](const Start& candidate) { return candidate.cost > tolerated; });
  const auto turned = [](const Start& candidate) {
    return candidate.pose.mirrored || std::abs(nearest_twin(candidate.pose).theta_z_deg) > 45;
  };
  const Pose best = std::ranges::min(candidates, {}, turned).pose;
  return {best,
          std::ranges::any_of(candidates, [&](const Start& other) { return distinct(best, other.pose); })};
}

}  // namespace arcfpm
