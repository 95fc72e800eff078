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

/// Of the geometric boundary, and of the place where a sharp edge is half bright.
Vec2 shares_on_right_side(const Arcs& arcs, const Pose& pose) {
  const double half_bright = kHalfBrightDepth * Illumination(arcs.microscope, pose).fresnel_width();
  Vec2 right = Vec2::Zero();
  double all = 0;
  for_arc_pixels(arcs, pose, 1, [&](double lighting, double inside, int /*led*/) {
    const bool bright = lighting > 0.5;
    right += Vec2(bright == (inside > 0) ? 1 : 0, bright == (inside > half_bright) ? 1 : 0);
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

double Arcs::agreement(const Pose& pose) const { return shares_on_right_side(*this, pose)[0]; }

double Arcs::fair_agreement(const Pose& pose) const { return shares_on_right_side(*this, pose).maxCoeff(); }

bool Arcs::agree_with(const Pose& pose, double least_share) const {
  // Of the share that may be wrong: that is the mean square which it leaves where few frames have an arc.
  constexpr double kMisfitPerShare = 0.07;
  return fair_agreement(pose) >= least_share || lighting_misfit(pose) < kMisfitPerShare * (1 - least_share);
}

double Arcs::lighting_misfit(const Pose& pose) const {
  const std::vector<double> misfits = lighting_misfits(pose);
  return std::accumulate(misfits.begin(), misfits.end(), 0.0) / std::max(1, length(misfits));
}

std::vector<double> Arcs::lighting_misfits(const Pose& pose) const {
  // Of the NA: the blur of a large LED and of a small one, and how far off the small one's place may be. Each
  // frame takes the edge that suits it, or a pose would pay for every LED that it rightly puts near the edge.
  constexpr double kBlur = 0.03;
  constexpr double kSharpBlur = 0.003;
  constexpr double kSlack = 0.007;
  const Illumination light(microscope, pose);
  const EdgeProfile soft(light.fresnel_width(), kBlur * microscope.na);
  const EdgeProfile sharp(light.fresnel_width(), kSharpBlur * microscope.na);
  const int stride = std::max(1, survey.reference.cols / 32);
  std::vector<double> misfits;
  for (const LightingMap& map : maps) {
    Eigen::Array<double, 4, 2> sum = decltype(sum)::Zero();
    double count = 1e-9;
    const auto incidence_at = light.incidence_field(map.led);
    for (int row = 0; row < map.smooth.rows; row += stride) {
      for (int col = 0; col < map.smooth.cols; col += stride) {
        if (survey.usable(row, col) == 0) continue;
        const double inside = microscope.na - incidence_at(point(col, row)).norm();
        const double seen = std::min(1.5F, map.smooth(row, col));
        const auto sharply = [&](double deeper) { return sharp.at(inside + deeper * microscope.na).value; };
        const Eigen::Array4d expected(soft.at(inside).value, sharply(0), sharply(-kSlack), sharply(kSlack));
        sum.col(0) += (seen - expected).square();
        sum.col(1) += (seen / map.weak_level - expected).square();
        ++count;
      }
    }
    misfits.push_back(sum.minCoeff() / count);
  }
  return misfits;
}

ArcShapes Arcs::shapes(const Pose& pose, double known_blur) const {
  // Of the NA: the steps in which an arc's place is searched to either side, and the widest blur that is
  // tried.
  constexpr double kPlaceStep = 0.004;
  constexpr int kPlaceSteps = 25;
  constexpr double kWidestBlur = 0.2;
  constexpr int kBlurs = 20;
  std::map<int, std::vector<std::pair<double, double>>> by_led;
  for_arc_pixels(
      *this, pose, std::max(2, survey.reference.cols / 32),
      [&](double lighting, double inside, int led) { by_led[led].emplace_back(lighting, inside); });
  if (by_led.empty()) return {};
  const double fresnel_width = Illumination(microscope, pose).fresnel_width();
  const auto misfit = [&](int led, const EdgeProfile& profile, double deeper) {
    double sum = 0;
    for (const auto& [lighting, inside] : by_led.at(led))
      sum += square(lighting - profile.at(inside + deeper).value);
    return sum;
  };
  const auto best_of = [](int count, const auto& cost) {
    std::vector<double> costs(count);
    parallel_for(count, [&](int i) { costs[i] = cost(i); });
    return static_cast<int>(std::ranges::min_element(costs) - costs.begin());
  };
  const auto place = [&](int step) { return (step - kPlaceSteps) * kPlaceStep * microscope.na; };
  const auto blur = [&](int trial) { return kWidestBlur * microscope.na * std::pow(0.8, trial); };
  ArcShapes shapes{.blur = known_blur > 0 ? known_blur : blur(kBlurs / 2)};
  for (int round = 0; round < 2; ++round) {
    const EdgeProfile profile(fresnel_width, shapes.blur);
    for (const auto& arc : by_led) {
      shapes.deeper[arc.first] = place(
          best_of(2 * kPlaceSteps + 1, [&](int step) { return misfit(arc.first, profile, place(step)); }));
    }
    if (known_blur > 0) break;
    shapes.blur = blur(best_of(kBlurs, [&](int trial) {
      const EdgeProfile tried(fresnel_width, blur(trial));
      double sum = 0;
      for (const auto& [led, deeper] : shapes.deeper) sum += misfit(led, tried, deeper);
      return sum;
    }));
  }
  return shapes;
}

}  // namespace arcfpm
