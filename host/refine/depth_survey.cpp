#include "refine/depth_survey.hpp"

#include "model/tile_content.hpp"
#include "solver/layer_focus.hpp"

namespace arcfpm {
namespace {

constexpr int kSurveyPasses = 4;
/// Of the places, at either end: dust, and noise that passed for detail.
constexpr double kOutliers = 0.03;
/// Clear round cells are lenses, whose foci pass for detail too. Only this many places are proof.
constexpr double kTellingShare = 0.1;
/// A surface that leaves less than this share of the depth is the slide's tilt or the field's curvature.
constexpr double kClearlyThinner = 0.7;

struct Extent {
  double near, far;

  explicit Extent(const std::vector<double>& depths)
      : near(quantile(depths, kOutliers)), far(quantile(depths, 1 - kOutliers)) {}
  [[nodiscard]] double middle() const { return (near + far) / 2; }
  [[nodiscard]] double depth() const { return far - near; }
};

std::vector<double> all_depths(const std::vector<ProbeSite>& sites) {
  std::vector<double> all;
  for (const ProbeSite& site : sites) all.insert(all.end(), site.depths_mm.begin(), site.depths_mm.end());
  return all;
}

void measure_depths(const Scene& scene, const TileFactory& factory, std::vector<ProbeSite>& sites) {
  // The focus may have been found at either end.
  const Layering wide = inner_layering(factory.layering, factory.light, 2 * factory.layering.depth_mm());
  const TileFactory surveying = factory.with_layers(wide);
  const Field field = factory.first_guess();
  const TileShape shape = surveying.shape(sites.at(0).area.width, 1);
  const auto problem = [&](int i) {
    TileProblem made = factory.problem(sites[i].area, field);
    made.aberration = sites[i].aberration;
    for (FramePrior& frame : made.frames) frame.use = frame.inner ? frame.use : FrameUse::skip;
    return made;
  };
  scene.solvers.for_each_batch(shape, length(sites), problem, [&](BatchSolver& solver, int i) {
    for (const TileOutcome& outcome :
         solver.solve({.recipe = factory.recipe, .passes = 1, .cooling = 1, .inner_passes = kSurveyPasses})) {
      std::vector<double>& depths = sites[i++].depths_mm;
      if (outcome.status == TileStatus::failed) continue;
      const cv::Mat1f found = LayerFocus(shape, outcome.layers).depths();
      for (const float layers : found(inset({{0, 0}, found.size()}, found.rows / 8))) {
        // The outer layers collect what is sharp in none.
        if (2 * std::abs(layers) < static_cast<float>(wide.count - 2))
          depths.push_back(layers * wide.spacing_mm);
      }
    }
  });
}

/// Gives each site the defocus of the instrument's pupil and of `added`.
std::vector<ProbeSite> refocused(const TileFactory& factory, std::vector<ProbeSite> sites,
                                 const PupilField& added) {
  for (ProbeSite& site : sites) {
    const double defocus =
        factory.aberration(site.area, {.gains = {}, .stray = {}, .focus = added})[kDefocusTerm];
    const double move_mm = distance_mm(factory.layering, factory.light,
                                       defocus - std::exchange(site.aberration[kDefocusTerm], defocus));
    for (double& depth : site.depths_mm) depth -= move_mm;
  }
  return sites;
}

}  // namespace

void focus_on_the_middle(const Scene& scene, const TileFactory& factory, std::vector<ProbeSite>& sites) {
  measure_depths(scene, factory, sites);
  if (all_depths(sites).empty()) return;
  const auto as_pupil = [&](double distance) -> ZernikeVector {
    return ZernikeVector::Unit(kDefocusTerm) * distance / distance_mm(factory.layering, factory.light, 1);
  };
  sites = refocused(factory, std::move(sites), {});
  // Where the objective's own focus will do, all fields and channels have the same planes.
  if (const Extent extent(all_depths(sites));
      2 * std::max(-extent.near, extent.far) <= factory.layering.depth_mm() + factory.layering.spacing_mm / 2)
    return;
  std::vector<PupilSample> middles;
  for (const ProbeSite& site : sites) {
    if (!site.depths_mm.empty())
      middles.push_back({centre_of(scene.stated, site.area), as_pupil(Extent(site.depths_mm).middle()),
                         1.0 * length(site.depths_mm)});
  }
  PupilField surface = PupilField::fitted(middles, scene.stated.point(0, 0).norm());
  const auto extent_around = [&](const PupilField& added) {
    return Extent(all_depths(refocused(factory, sites, added)));
  };
  if (extent_around(surface).depth() > kClearlyThinner * extent_around({}).depth()) surface = {};
  surface.add(as_pupil(extent_around(surface).middle()));
  sites = refocused(factory, std::move(sites), surface);
}

std::optional<double> needed_depth_mm(const std::vector<ProbeSite>& sites, const Layering& layering) {
  const std::vector<double> depths = all_depths(sites);
  const auto is_outside = [&](double depth) {
    return std::abs(depth) > layering.depth_mm() / 2 + layering.spacing_mm;
  };
  if (static_cast<double>(std::ranges::count_if(depths, is_outside)) <= kTellingShare * length(depths))
    return std::nullopt;
  return Extent(depths).depth() + layering.spacing_mm;
}

Layering find_layering(Scene scene, const Instrument& instrument, const Layering& natural) {
  // From the outer layers of the survey, light spreads over this share of a probe.
  constexpr double kWidestBlur = 0.4;
  const Illumination& light = instrument.light;
  const double side_mm = plan_probes(light, scene.area).size * light.microscope().pixel_mm;
  scene.layering = natural.covering(kWidestBlur * side_mm * natural.index / light.na());
  scene.recipe.focus_search = true;
  const Extent extent(all_depths(focused_sites(scene, scene.factory(instrument))));
  // Cells settle on the slide and cling to the cover, so layers lie at both ends, and one more beyond each.
  // Whole steps let shards agree that round differently.
  const double step_mm = natural.spacing_mm / 4;
  const Layering between = natural.spanning(step_mm * std::round(extent.depth() / step_mm));
  return between.covering(extent.depth() < natural.spacing_mm ? 0
                                                              : between.depth_mm() + 2 * between.spacing_mm);
}

}  // namespace arcfpm
