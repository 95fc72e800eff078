#include "model/pattern_frames.hpp"

#include <opencv2/imgproc.hpp>

#include "model/pupil_edge.hpp"
#include "model/tiling.hpp"
#include "optics/edge_profile.hpp"
#include "support/numbers.hpp"

namespace arcfpm {

namespace {

/// The greatest sum of the shares whose windows meet at one frequency. It is tried between each two of them.
double deepest_overlap(const Illumination& light, const std::vector<Lamp>& lamps) {
  constexpr int kMostTried = 16;
  std::vector<Vec2> directions(lamps.size());
  std::ranges::transform(lamps, directions.begin(),
                         [&](const Lamp& lamp) { return light.incidence(lamp.led); });
  const int stride = divide_up(length(lamps), kMostTried);
  double deepest = 0;
  for (int a = 0; a < length(lamps); a += stride) {
    for (int b = 0; b <= a; b += stride) {
      const Vec2 middle = (directions[a] + directions[b]) / 2;
      double sum = 0;
      for (int i = 0; i < length(lamps); ++i)
        sum += (directions[i] - middle).norm() < light.na() ? lamps[i].share : 0;
      deepest = std::max(deepest, sum);
    }
  }
  return deepest;
}

}  // namespace

PatternFrames::PatternFrames(const Survey& survey, const Instrument& instrument)
    : light_(&instrument.light),
      edge_width_(edge_width_of(*light_, instrument.source_blur)),
      edge_reach_(edge_width_ / 2 + 2 * light_->fresnel_width()) {
  const Illumination& light = *light_;
  const double sweep = std::abs(wavefront_curvature(light.pose())) * light.microscope().point(0, 0).norm();
  for (int index = 0; index < light.frame_count(); ++index) {
    Frame& frame = frames_.emplace_back(Frame{light.lamps(index)});
    double direct = 0;
    int modes = 0;
    for (auto& [led, share] : frame.lamps) {
      share *= light.falloff(led) * instrument.brightness[led];
      const double deepest = light.deepest_inside(led);
      direct += deepest > 0 ? share : 0;
      frame.overlap = std::max({frame.overlap, share, direct});
      modes += deepest > -edge_reach_ && deepest - 2 * sweep < edge_reach_ ? 2 : 1;
    }
    frame.overlap = std::max(frame.overlap, deepest_overlap(light, frame.lamps));
    frame.bright = direct > 0 && survey.has_direct_light(index);
    most_modes_ = std::max(most_modes_, modes);
  }
  measure_levels(survey);
}

void PatternFrames::measure_levels(const Survey& survey) {
  const cv::Size size = survey.reference.size();
  std::vector<double> levels(frames_.size(), 0);
  cv::Mat1f observed = cv::Mat1f::zeros(size);
  cv::Mat1f expected = observed.clone();
  for (int frame = 0; frame < length(frames_); ++frame) {
    if (!frames_[frame].bright) continue;
    const cv::Mat1f direct = direct_light(frame, {{0, 0}, size * survey.bin}, size);
    levels[frame] = cv::sum(survey.frames[frame].thumbnail)[0] / (cv::sum(direct)[0] + 1e-9);
    observed += survey.frames[frame].thumbnail / levels[frame];
    expected += direct;
  }
  std::vector<double> known = levels;
  std::erase(known, 0);
  unit_ = survey.white;
  if (known.empty()) return;
  // Phase contrast cancels in the sum, whose brightest parts are glass.
  const double typical = median(known);
  unit_ =
      typical * quantile(values_of(observed / cv::max(expected, 0.3 * cv::mean(expected)[0] + 1e-9)), 0.95);
  for (int frame = 0; frame < length(frames_); ++frame) {
    if (levels[frame] > 0) frames_[frame].gain = static_cast<float>(std::sqrt(typical / levels[frame]));
  }
}

cv::Mat1f PatternFrames::direct_light(int frame, const cv::Rect& area, const cv::Size& size) const {
  const Microscope& microscope = light_->microscope();
  const double blur = edge_width_ / kWidthPerSigma;
  const EdgeProfile profile(light_->fresnel_width(), blur);
  // Enough points for the edge's first fringes.
  const double sweep =
      std::abs(wavefront_curvature(light_->pose())) * microscope.pixel_mm * std::max(area.width, area.height);
  const int points = std::clamp(ceil_to_int(4 * sweep / std::hypot(blur, light_->fresnel_width())), 2, 64);
  cv::Mat1f direct = cv::Mat1f::zeros(points, points);
  for (const auto& [led, share] : frames_[frame].lamps) {
    const auto incidence_at = light_->incidence_field(led);
    for (int row = 0; row < points; ++row) {
      for (int col = 0; col < points; ++col) {
        const Vec2 point = microscope.point(area.x + (col + 0.5) * area.width / points,
                                            area.y + (row + 0.5) * area.height / points);
        direct(row, col) +=
            static_cast<float>(share) * profile.at(light_->na() - incidence_at(point).norm()).value;
      }
    }
  }
  cv::resize(direct, direct, size);
  return direct;
}

cv::Mat1f PatternFrames::glass_counts(int frame, const cv::Rect& area, const cv::Size& size) const {
  return direct_light(frame, area, size) * (unit_ / square(frames_[frame].gain));
}

void PatternFrames::add_modes(TileProblem& problem, int frame, const cv::Rect& tile,
                              const TileSizes& size) const {
  const std::size_t end = problem.modes.size() + size.modes;
  const double limit = (size.spectrum - size.window - 1) / 2.0;
  const double reach =
      edge_reach_ * light_->microscope().pixels_per_na(tile.width) + std::abs(size.sweep) * 0.7 * size.grid;
  int spare = size.modes - length(frames_[frame].lamps);
  for (const auto& [led, share] : frames_[frame].lamps) {
    const Vec2 shift = tile_shift(*light_, led, tile).cwiseMin(limit).cwiseMax(-limit);
    const auto modes =
        extended_source(static_cast<float>(shift.x()), static_cast<float>(shift.y()), size.edge_width);
    const bool with_rim =
        modes[1].weight > 0 && std::abs(shift.norm() - size.pupil_radius) < reach && spare-- > 0;
    for (int m = 0; m < (with_rim ? 2 : 1); ++m) {
      problem.modes.push_back(modes.at(m));
      problem.modes.back().weight *= static_cast<float>(std::sqrt(share / frames_[frame].overlap));
      problem.mode_leds.push_back(led);
    }
  }
  problem.modes.resize(end, {.weight = 0});
  problem.mode_leds.resize(end, -1);
}

}  // namespace arcfpm
