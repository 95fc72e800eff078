#include <Eigen/LU>

#include "calibration/arc_fit.hpp"
#include "calibration/trial_tile.hpp"
#include "support/numbers.hpp"

namespace arcfpm {
namespace {

constexpr int kOffsetRounds = 6;
constexpr int kOffsetPasses = 8;
/// The spectrum takes up part of an LED's error, so a round sees only the rest. The last
/// rounds take plain steps, which settle.
constexpr double kLongStep = 1.3;
constexpr int kLongRounds = 3;
/// LEDs stray if the tiles ask for moves that are this alike and, in pixels of their spectra, this large.
/// Smaller moves also come from the tiles' own model, and from a tilt too slight to keep.
constexpr double kLeastLikeness = 0.6;
constexpr double kLeastMove = 0.5;
/// Two tiles that do not reach this share of both limits settle that the board is rigid.
constexpr double kScreeningShare = 0.5;
/// The weight of the rigid board beside the 1 of the clearest frame. It holds LEDs whose frames are noise.
constexpr double kRigidWeight = 0.003;

/// What one tile knows from round to round.
struct OffsetProbe {
  cv::Rect area;
  Aberration aberration{};
  /// By LED: the levels, and the move that the tile asks for, in NA, times its weight; then that weight.
  std::vector<FramePrior> levels{};
  std::vector<Vec3> moves{};
};

/// Four tiles with much texture, which share as few pixels as the field allows.
std::vector<OffsetProbe> offset_probes(const Survey& survey, const Microscope& microscope) {
  const cv::Size field(microscope.cols, microscope.rows);
  const int side =
      std::min(trial_area(survey, microscope).width, 2 * std::min(field.width, field.height) / 3);
  std::vector<OffsetProbe> probes;
  for (const cv::Rect& area : survey.textured_quadrants(field, side, 0.3)) probes.push_back({area});
  return probes;
}

void ask(OffsetProbe& probe, TrialTile& trial) {
  const Illumination& light = trial.factory.light;
  if (probe.levels.empty()) {
    trial.learn(2 * kOffsetPasses);
    probe.levels.resize(light.frame_count());
    for (const FramePrior& frame : trial.problem().frames) probe.levels[frame.led] = frame;
  } else {
    trial.adopt(probe.aberration);
    for (FramePrior& frame : trial.problem().frames) {
      const FramePrior& known = probe.levels[frame.led];
      std::tie(frame.gain, frame.move_x, frame.move_y) = std::tie(known.gain, known.move_x, known.move_y);
    }
    trial.settle(light.pose(), kOffsetPasses);
  }
  probe.aberration = trial.problem().aberration;
  probe.moves.assign(light.frame_count(), Vec3::Zero());
  for (const Direction& best : trial.best_directions())
    probe.moves[best.led] << best.weight * (best.incidence - light.incidence(best.led, best.point)),
        best.weight;
}

std::vector<Vec3> summed_moves(const OffsetProbe& a, const OffsetProbe& b) {
  std::vector<Vec3> moves(a.moves.size());
  std::ranges::transform(a.moves, b.moves, moves.begin(),
                         [](const Vec3& x, const Vec3& y) { return Vec3(x + y); });
  return moves;
}

/// Noise differs from tile to tile, and an LED's offset does not. `share` scales the limits.
bool leds_stray(const std::vector<Vec3>& ones, const std::vector<Vec3>& others, double pixels_per_na,
                double share) {
  double common = 0;
  double each = 0;
  double total = 1e-30;
  for (int led = 0; led < length(ones); ++led) {
    const Vec3& a = ones[led];
    const Vec3& b = others[led];
    if (!(a.z() > 0 && b.z() > 0)) continue;
    const double weight = std::min(a.z(), b.z());
    common += weight * a.head<2>().dot(b.head<2>()) / (a.z() * b.z());
    each += weight * ((a.head<2>() / a.z()).squaredNorm() + (b.head<2>() / b.z()).squaredNorm()) / 2;
    total += weight;
  }
  return common > share * kLeastLikeness * each &&
         common / total > share * square(kLeastMove / pixels_per_na);
}

}  // namespace

void find_led_offsets(const Stack& stack, const Survey& survey, const Illumination& light,
                      PoseEstimate& estimate, Run& run) {
  Microscope microscope = light.microscope();
  std::vector<OffsetProbe> probes = offset_probes(survey, microscope);
  const double pixels_per_na = microscope.pixels_per_na(probes[0].area.width);
  // So small a pupil has no rim to place a frame by.
  constexpr double kLeastRadius = 12;
  if (microscope.na * pixels_per_na < kLeastRadius) return;
  const double edge_blur = Arcs(survey, microscope).edge_blur(light.pose());
  microscope.offsets.assign(microscope.led_count(), Vec2::Zero());
  for (int round = 0; round < kOffsetRounds; ++round) {
    const Illumination now(microscope, light.pose());
    const auto ask_all = [&](const std::vector<int>& chosen) {
      parallel_for(length(chosen), [&](int i) {
        TrialTile trial(stack, survey, now, run, probes[chosen[i]].area, edge_blur);
        ask(probes[chosen[i]], trial);
      });
    };
    if (round > 0) {
      ask_all({0, 1, 2, 3});
    } else {
      const std::vector<int> best = sorted_indices(4, [&](int i) { return -survey.texture(probes[i].area); });
      ask_all({best[0], best[1]});
      if (!leds_stray(probes[best[0]].moves, probes[best[1]].moves, pixels_per_na, kScreeningShare)) return;
      ask_all({best[2], best[3]});
      if (!leds_stray(summed_moves(probes[0], probes[3]), summed_moves(probes[1], probes[2]), pixels_per_na,
                      1))
        return;
    }
    for (int led = 0; led < microscope.led_count(); ++led) {
      Vec3 asked = Vec3::Zero();
      for (const OffsetProbe& probe : probes) asked += probe.moves[led] / length(probes);
      const Led placed = now.led_of(led);
      Eigen::Matrix2d slopes;
      for (const int axis : {0, 1})
        slopes.row(axis) = incidence_gradient(placed, Vec2::Zero(), Vec2::Unit(axis)).head<2>();
      Vec2& offset = microscope.offsets[led];
      offset += ((round < kLongRounds ? kLongStep : 1) * slopes.inverse() * asked.head<2>() -
                 kRigidWeight * offset) /
                (asked.z() + kRigidWeight);
    }
  }
  // Tiles ignore the arcs, which place their own LEDs far better along the pupil's radius.
  if (const Arcs arcs(survey, microscope); arcs.arc_count() > 0) {
    const std::vector<Vec2> rest =
        offsets_from_arcs(arcs, estimate, light.pose().height_mm / pixels_per_na, run);
    for (int led = 0; led < microscope.led_count(); ++led) microscope.offsets[led] += rest[led];
  }
  for (const Vec2& offset : microscope.offsets) estimate.led_offsets_mm.push_back({offset.x(), offset.y()});
}

}  // namespace arcfpm
