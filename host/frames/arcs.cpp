#include "frames/arcs.hpp"

#include <map>

#include "optics/edge_profile.hpp"
#include "support/numbers.hpp"
#include "support/run.hpp"

namespace arcfpm {
namespace {

/// A point source's edge reaches half its height this many Fresnel widths inside the boundary.
constexpr double kHalfBrightDepth = 0.35;

/// Calls visit(lighting, NA - |s|, LED) for every `stride`-th clear pixel of the arc frames.
template <class Visit>
void for_arc_pixels(const Arcs& arcs, const Pose& pose, int stride, Visit visit) {
  const Illumination light(arcs.microscope, pose);
  for (const LightingMap& map : arcs.maps) {
    const auto incidence_at = light.incidence_field(map.led);
    for (int row = 0; map.has_arc && row < map.smooth.rows; row += stride) {
      for (int col = 0; col < map.smooth.cols; col += stride) {
        const double reference = arcs.survey.reference(row, col);
        if (reference < 0.5 * arcs.survey.white) continue;
        visit(arcs.survey.frames[map.led].thumbnail(row, col) / (reference * map.level),
              arcs.microscope.na - incidence_at(arcs.point(col, row)).norm(), map.led);
      }
    }
  }
}

double share_on_right_side(const Arcs& arcs, const Pose& pose, double boundary) {
  double right = 0;
  double all = 0;
  for_arc_pixels(arcs, pose, 1, [&](double lighting, double inside, int /*led*/) {
    right += (lighting > 0.5) == (inside > boundary) ? 1 : 0;
    ++all;
  });
  return right / std::max(1.0, all);
}

}  // namespace

double ArcShapes::typical_move() const {
  std::vector<double> moves(deeper.size());
  std::ranges::transform(deeper, moves.begin(), [](const auto& arc) { return std::abs(arc.second); });
  return quantile(moves, 0.4);
}

std::vector<int> Arcs::leds() const {
  std::vector<int> list(maps.size());
  std::ranges::transform(maps, list.begin(), &LightingMap::led);
  return list;
}

int Arcs::arc_count() const { return static_cast<int>(std::ranges::count_if(maps, &LightingMap::has_arc)); }

double Arcs::agreement(const Pose& pose) const { return share_on_right_side(*this, pose, 0); }

double Arcs::fair_agreement(const Pose& pose) const {
  return std::max(
      agreement(pose),
      share_on_right_side(*this, pose, kHalfBrightDepth * Illumination(microscope, pose).fresnel_width()));
}

double Arcs::lighting_misfit(const Pose& pose) const {
  // Of the NA: about that of a large LED, so that neither a sharp edge nor a soft one is far from it.
  constexpr double kBlur = 0.03;
  const Illumination light(microscope, pose);
  const EdgeProfile profile(light.fresnel_width(), kBlur * microscope.na);
  const int stride = std::max(1, survey.reference.cols / 32);
  Vec2 sum(0, 1e-9);
  for (const LightingMap& map : maps) {
    const auto incidence_at = light.incidence_field(map.led);
    for (int row = 0; row < map.smooth.rows; row += stride) {
      for (int col = 0; col < map.smooth.cols; col += stride) {
        const double lit = profile.at(microscope.na - incidence_at(point(col, row)).norm()).value;
        if (survey.usable(row, col) != 0) sum += Vec2(square(std::min(1.5F, map.smooth(row, col)) - lit), 1);
      }
    }
  }
  return sum[0] / sum[1];
}

double Arcs::edge_blur(const Pose& pose) const {
  if (arc_count() == 0) return 0;
  std::vector<std::pair<double, double>> pixels;
  for_arc_pixels(*this, pose, 2,
                 [&](double lighting, double inside, int /*led*/) { pixels.emplace_back(lighting, inside); });
  const auto blur = [&](int trial) { return 0.2 * microscope.na * std::pow(0.8, trial); };
  const double fresnel_width = Illumination(microscope, pose).fresnel_width();
  std::array<double, 20> costs{};
  parallel_for(length(costs), [&](int trial) {
    const EdgeProfile profile(fresnel_width, blur(trial));
    double cost = 0;
    for (const auto& [lighting, inside] : pixels) cost += square(lighting - profile.at(inside).value);
    costs.at(trial) = cost;
  });
  return blur(static_cast<int>(std::ranges::min_element(costs) - costs.begin()));
}

ArcShapes Arcs::shapes(const Pose& pose) const {
  // Of the NA: how far an LED may be from where the pose has it, and the steps in which that is searched.
  constexpr double kPlaceStep = 0.004;
  constexpr int kPlaceSteps = 25;
  std::map<int, std::vector<std::pair<double, double>>> by_led;
  for_arc_pixels(
      *this, pose, std::max(2, survey.reference.cols / 32),
      [&](double lighting, double inside, int led) { by_led[led].emplace_back(lighting, inside); });
  ArcShapes best{HUGE_VAL};
  for (const double blur : {0.005, 0.02, 0.05}) {
    const EdgeProfile profile(Illumination(microscope, pose).fresnel_width(), blur * microscope.na);
    ArcShapes shapes{.blur = blur * microscope.na};
    for (const auto& [led, pixels] : by_led) {
      double own = HUGE_VAL;
      for (int step = -kPlaceSteps; step <= kPlaceSteps; ++step) {
        const double deeper = step * kPlaceStep * microscope.na;
        double cost = 0;
        for (const auto& [lighting, inside] : pixels)
          cost += square(lighting - profile.at(inside + deeper).value);
        if (cost < own) std::tie(own, shapes.deeper[led]) = std::pair(cost, deeper);
      }
      shapes.misfit += own;
    }
    if (shapes.misfit < best.misfit) best = shapes;
  }
  return best;
}

}  // namespace arcfpm
