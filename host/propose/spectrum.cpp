#include "propose/spectrum.hpp"

#include <opencv2/core.hpp>

#include "fit/directions.hpp"
#include "fit/uncertainty.hpp"
#include "model/thresholds.hpp"
#include "propose/arc_fit.hpp"
#include "propose/bright_spectra.hpp"
#include "support/numbers.hpp"

namespace arcfpm {
namespace {

/// Enough to find the board; the search's time grows with their number.
constexpr int kSearchedSpectra = 24;

std::vector<CircleMap> circle_maps(const Stack& stack, const Survey& survey, const Microscope& microscope,
                                   const cv::Rect& patch) {
  const double pixels_per_na = microscope.pixels_per_na(patch.width);
  const Vec2 point = microscope.point(patch.x + patch.width / 2.0, patch.y + patch.height / 2.0);
  const std::vector<BrightSpectrum> spectra = bright_spectra(stack, survey, patch);
  const std::vector<cv::Mat1f> scores = outer_rim_scores(spectra, patch.width, microscope.na * pixels_per_na);
  std::vector<CircleMap> maps(spectra.size());
  for (int i = 0; i < length(maps); ++i) maps[i] = {spectra[i].led, point, scores[i], pixels_per_na};
  return maps;
}

/// The best-textured patch of the field, then that of each quadrant if they are far enough apart.
std::vector<cv::Rect> choose_patches(const Survey& survey, const Microscope& microscope) {
  const int side = spectrum_patch_side(microscope);
  // Near the axis the unknown entrance pupil matters least.
  std::vector<cv::Rect> patches{survey.most_textured({0, 0, microscope.cols, microscope.rows}, side, 0.01)};
  const cv::Size field(microscope.cols, microscope.rows);
  const cv::Size apart(std::min(field.width - side, field.width / 2),
                       std::min(field.height - side, field.height / 2));
  // Over 2 mm times the NA, a usual entrance pupil moves the circles by two pixels.
  if (std::min(apart.width, apart.height) < side &&
      std::hypot(apart.width, apart.height) * microscope.pixel_mm < 2 * microscope.na)
    return patches;
  std::ranges::copy(survey.textured_quadrants(field, side, 1), std::back_inserter(patches));
  return patches;
}

double mean_score(const std::vector<CircleMap>& maps, const Microscope& microscope, const Pose& pose) {
  const Illumination light(microscope, pose);
  double sum = 0;
  for (const CircleMap& map : maps) sum += map.at(light.incidence(map.led, map.point));
  return sum / length(maps);
}

/// Tries every rotation and height, and every shift that leaves the bright LEDs about centred on the patch.
Pose search_exhaustively(const std::vector<CircleMap>& maps, const Microscope& microscope) {
  const double pixel_mm = microscope.height_mm / maps[0].pixels_per_na;
  const int reach = std::min(16, ceil_to_int(0.6 * microscope.pitch_mm() / pixel_mm));
  constexpr int kTurns = 120;
  std::vector<std::pair<double, Pose>> best(kTurns, {-HUGE_VAL, {}});
  // Repeated beyond their ends, so that the scores of all shifts are one block.
  const int span = 2 * reach + 1;
  std::vector<cv::Mat1f> repeated(maps.size());
  for (int j = 0; j < length(maps); ++j)
    cv::copyMakeBorder(maps[j].score, repeated[j], 0, span, 0, span, cv::BORDER_WRAP);
  const auto add_scores = [&](int j, const Vec2& direction, Eigen::ArrayXXf& sums) {
    const Eigen::Map<const Eigen::ArrayXXf> all(repeated[j][0], repeated[j].cols, repeated[j].rows);
    const Eigen::Array2d corner = direction.array() * maps[j].pixels_per_na - reach;
    const Eigen::Array2f rest = (corner - corner.floor()).cast<float>();
    const auto block = [&](int right, int down) {
      return all.block(wrapped(floor_to_int(corner.x()), maps[j].score.cols) + right,
                       wrapped(floor_to_int(corner.y()), maps[j].score.rows) + down, span, span);
    };
    sums += (1 - rest.y()) * ((1 - rest.x()) * block(0, 0) + rest.x() * block(1, 0)) +
            rest.y() * ((1 - rest.x()) * block(0, 1) + rest.x() * block(1, 1));
  };
  parallel_for(kTurns, [&](int turn) {
    for (int height = -6; height <= 6; ++height) {
      Pose pose{.theta_z_deg = turn % (kTurns / 2) * 360.0 / kTurns - 90,
                .height_mm = microscope.height_mm * std::pow(1.035, height),
                .mirrored = turn >= kTurns / 2};
      const Illumination light(microscope, pose);
      Eigen::Matrix2Xd directions(2, length(maps));
      for (int j = 0; j < length(maps); ++j) directions.col(j) = light.incidence(maps[j].led, maps[j].point);
      const Vec2 centring = -directions.rowwise().mean();

      const double favour = pose.mirrored || std::abs(pose.theta_z_deg) > 45 ? kTurnedHandicap : 1;
      Eigen::ArrayXXf scores = Eigen::ArrayXXf::Zero(span, span);
      for (int j = 0; j < length(maps); ++j) add_scores(j, directions.col(j) + centring, scores);
      Eigen::Array2i place;
      const double score = favour * scores.maxCoeff(&place.x(), &place.y());
      if (score <= best[turn].first) continue;
      const Vec2 offset = centring + (place - reach).cast<double>().matrix() / maps[0].pixels_per_na;
      pose.dx_mm = -offset.x() * pose.height_mm;
      pose.dy_mm = -offset.y() * pose.height_mm;
      best[turn] = {score, pose};
    }
  });
  return std::ranges::max(best, {}, &std::pair<double, Pose>::first).second;
}

Direction nearest_peak(const CircleMap& map, const Vec2& predicted) {
  Direction peak{map.led, map.point, predicted};
  for (int y = -12; y <= 12; ++y) {
    for (int x = -12; x <= 12; ++x) {
      const Vec2 trial = predicted + Vec2(x, y) / (4 * map.pixels_per_na);
      if (map.at(trial) > map.at(peak.incidence)) peak.incidence = trial;
    }
  }
  return peak;
}

/// Changes the entrance pupil and keeps the wave vectors at `point`.
Pose with_curvature(Pose pose, double curvature, const Vec2& point) {
  const Vec2 shift = (pose.pupil_curvature_per_mm - curvature) * point * pose.height_mm;
  pose.dx_mm += shift.x();
  pose.dy_mm += shift.y();
  pose.pupil_curvature_per_mm = curvature;
  return pose;
}

std::vector<Direction> nearest_peaks(const std::vector<CircleMap>& maps, const Illumination& light) {
  std::vector<Direction> peaks(maps.size());
  std::ranges::transform(maps, peaks.begin(), [&](const CircleMap& map) {
    return nearest_peak(map, light.incidence(map.led, map.point));
  });
  return peaks;
}

}  // namespace

Proposal pose_from_spectra(const Stack& stack, const Survey& survey, const Microscope& microscope,
                           const CalibrationOptions& options) {
  const std::vector<cv::Rect> patches = choose_patches(survey, microscope);
  std::vector<CircleMap> maps = circle_maps(stack, survey, microscope, patches[0]);
  if (maps.size() < 3)
    return no_board("{} frames are in brightfield, and their spectra can place the board only from 3 on",
                    maps.size());

  std::vector<CircleMap> few = maps;
  if (few.size() > kSearchedSpectra) {
    const auto offset = [&](const CircleMap& map) { return microscope.board[map.led]; };
    Vec3 middle = Vec3::Zero();
    for (const CircleMap& map : maps) middle += offset(map) / length(maps);
    std::ranges::stable_sort(few, {}, [&](const CircleMap& map) { return (offset(map) - middle).norm(); });
    few.erase(few.begin() + kSearchedSpectra, few.end());
  }
  Pose pose = search_exhaustively(few, microscope);
  const double pixel_na = 1 / maps[0].pixels_per_na;
  const auto cost = [&](const Pose& trial) { return -mean_score(maps, microscope, trial); };
  BoardPrior prior = BoardPrior::around_nominal(microscope);
  prior.sigma[kThetaX] = prior.sigma[kThetaY] = prior.sigma[kCurvature] = 0;
  pose = fit_directions(microscope, nearest_peaks(maps, {microscope, pose}), pose, prior, pixel_na / 2).pose;

  const double contrast = -cost(pose);
  if (contrast < kChanceScore / std::sqrt(maps.size()))
    return no_board("the brightfield frames' spectra show no clear pupil circles");

  prior = BoardPrior::around_nominal(microscope);
  prior.sigma[kCurvature] = kCurvaturePrior;
  if (patches.size() > 1) {
    for (int i = 1; i < length(patches); ++i)
      std::ranges::move(circle_maps(stack, survey, microscope, patches[i]), std::back_inserter(maps));
    const Pose central = pose;
    for (int i = -40; i <= 40; ++i) {
      const Pose trial = with_curvature(central, i * pixel_na / microscope.point(0, 0).norm(), maps[0].point);
      if (cost(trial) < cost(pose)) pose = trial;
    }
  }
  std::vector<Direction> directions = nearest_peaks(maps, {microscope, pose});
  const Pose twin = chosen_twin(pose, options);
  if (std::abs(std::remainder(twin.theta_z_deg - pose.theta_z_deg, 360)) > 90) {
    for (Direction& direction : directions) direction.incidence *= -1;
  }
  pose = twin;
  prior.hold(options.fixed, pose);
  BoardEstimate estimate = fit_directions(microscope, directions, pose, prior, pixel_na / 2);
  widen_for_radius(estimate.sigma, estimate.pose, microscope, pixel_na / 2 / microscope.na);
  estimate.method = "spectrum";
  estimate.quality.insert({{"spectra", length(maps)}, {"contrast", contrast}});
  return {estimate};
}

}  // namespace arcfpm
