#include "refine/probes.hpp"

#include <Eigen/LU>
#include <opencv2/core.hpp>

#include "model/thresholds.hpp"
#include "model/weak_object.hpp"
#include "refine/depth_survey.hpp"
#include "solver/gradients.hpp"

namespace arcfpm {
namespace {

std::vector<ProbeSite> textured_sites(const Scene& scene, int side, int per_side) {
  const cv::Rect& area = scene.area;
  const cv::Size cell(std::max(side, area.width / per_side), std::max(side, area.height / per_side));
  // Probes that shared most of their pixels would repeat each other.
  const auto count = [&](int room) { return std::clamp(1 + 3 * room / side, 1, per_side); };
  const cv::Size room = area.size() - cell;
  const auto origin = [&](int index, int extent) { return index * extent / std::max(1, count(extent) - 1); };
  std::vector<ProbeSite> sites;
  for (int row = 0; row < count(room.height); ++row) {
    for (int col = 0; col < count(room.width); ++col) {
      const cv::Point corner = area.tl() + cv::Point(origin(col, room.width), origin(row, room.height));
      sites.push_back({scene.survey.most_textured({corner, cell}, side, 1)});
    }
  }
  return sites;
}

/// The pupil is a quadratic over the field, which takes three; larger fields can afford to check it.
int probes_per_side(const TileGrid& tiles) {
  if (tiles.count() < kLargeGrid) return 3;
  return tiles.count() < kHugeGrid ? 4 : 5;
}

}  // namespace

std::vector<ProbeSite> focused_sites(const Scene& scene, const TileFactory& factory) {
  // Probes that suit a smaller NA than the frames show would need the next grid, at four times the cost.
  Microscope microscope = scene.stated;
  microscope.na = std::max(microscope.na, factory.light.na());
  const TileGrid tiles = plan_probes({microscope, {.height_mm = microscope.height_mm}}, scene.area);
  const auto focused = [&](int side) {
    std::vector<ProbeSite> sites = textured_sites(scene, side, probes_per_side(tiles));
    const Field field = factory.first_guess();
    for (ProbeSite& site : sites) site.aberration = factory.aberration(site.area, field);
    if (!factory.recipe.focus_search) return sites;
    // Over a small field the focus stays within the reach of the solve, so one probe finds it for all.
    std::vector<ProbeSite> searched = sites;
    if (tiles.count() < kLargeGrid)
      searched = {std::ranges::max(sites, {},
                                   [&](const ProbeSite& site) { return scene.survey.texture(site.area); })};
    scene.solvers.for_each_batch(
        factory.with_layers({}).shape(side, natural_upsampling(factory.light)), length(searched),
        [&](int i) { return factory.problem(searched[i].area, field); },
        [&](BatchSolver& solver, int i) {
          solver.search_focus(factory.recipe);
          for (const TileProblem& problem : solver.problems()) searched[i++].aberration = problem.aberration;
        });
    for (int i = 0; i < length(sites); ++i)
      sites[i].aberration[kDefocusTerm] = searched[i % searched.size()].aberration[kDefocusTerm];
    if (!factory.layering.is_thin()) focus_on_the_middle(scene, factory, sites);
    return sites;
  };
  // The smallest grid is quick, and flat where a section is not. But a margin or a blur would leave little of
  // it.
  int side = std::min(tiles.size, largest_tile(microscope.cutoff(), kMinGrid));
  while (side != tiles.size && side != cv::getOptimalDFTSize(side)) --side;
  if (factory.patterns || factory.is_blurred(ZernikeVector::Zero())) side = tiles.size;
  const std::vector<ProbeSite> sites = focused(side);
  const auto blurred = std::ranges::count_if(
      sites, [&](const ProbeSite& site) { return factory.is_blurred(site.aberration); });
  return side != tiles.size && 2 * blurred > length(sites) ? focused(tiles.size) : sites;
}

Probes::Probes(const TileFactory& factory, const std::vector<ProbeSite>& sites, const Field& field,
               Solvers& solvers, const std::function<void(TileProblem&, int)>& prepare)
    : microscope_(&factory.light.microscope()), workers_(solvers.workers()) {
  const TileShape shape = factory.shape(sites.at(0).area.width, natural_upsampling(factory.light));
  for (const ProbeSite& site : sites) areas_.push_back(site.area);
  while (length(places_) < count()) {
    // The first shows how many probes one holds.
    const int had = length(solvers_);
    solvers_.resize(had == 0 ? 1 : had + divide_up(count() - length(places_), solvers_[0]->capacity()));
    parallel_for(length(solvers_) - had,
                 [&](int i) { solvers_[had + i] = solvers.lease((had + i) % workers_, shape, count()); });
    for (int i = had; i < length(solvers_) && length(places_) < count(); ++i) {
      firsts_.push_back(length(places_));
      for (int k = 0; k < solvers_[i]->capacity() && length(places_) < count(); ++k)
        places_.emplace_back(solvers_[i].get(), k);
    }
    solvers_.resize(firsts_.size());
  }
  for_each_solver([&](BatchSolver& solver, int first) {
    std::vector<TileProblem> problems;
    for (int i = first; i < count() && places_[i].first == &solver; ++i) {
      const auto& [area, aberration, depths] = sites[i];
      // As much of the border is ignored as this probe's own pupil spoils.
      Field own = field;
      own.focus.add(aberration - factory.aberration(area, field));
      problems.push_back(factory.problem(area, own));
      factory.drop_silent_frames(problems.back(), area);
      if (factory.patterns)
        TileFactory::start_from(problems.back(), shape,
                                WeakObject(factory, area, aberration, kStartDamping).image(area));
      if (prepare) prepare(problems.back(), i);
    }
    solver.load(std::move(problems));
  });
}

void Probes::for_each_solver(const std::function<void(BatchSolver&, int)>& body) {
  parallel_for(
      length(solvers_), [&](int i) { body(*solvers_[i], firsts_[i]); }, workers_);
}

TileProblem& Probes::problem(int probe) const {
  return places_[probe].first->problems()[places_[probe].second];
}

TileIteration& Probes::tile(int probe) const { return places_[probe].first->tiles()[places_[probe].second]; }

std::vector<TileOutcome> Probes::solve(const SolvePlan& plan, const std::function<void(int)>& after_pass) {
  for_each_solver([&](BatchSolver& solver, int) { solver.begin(plan); });
  for (int passes = plan.recipe.inner_passes ? 1 - plan.inner_passes : 1;; ++passes) {
    std::atomic<bool> any = false;
    for_each_solver([&](BatchSolver& solver, int) {
      if (solver.next_pass()) any = true;
    });
    if (!any) break;
    if (after_pass) after_pass(passes);
  }
  std::vector<TileOutcome> outcomes(count());
  for (int i = 0; i < count(); ++i) {
    outcomes[i] = tile(i).outcome();
    // The next solve need not find the dust again.
    for (int j = 0; j < length(outcomes[i].frames); ++j)
      problem(i).frames[j].ignored = outcomes[i].frames[j].ignored;
  }
  return outcomes;
}

TilePass Probes::measuring_pass(int probe) const {
  TilePass pass = tile(probe).last_pass();
  pass.active = true;
  pass.momentum = 0;
  pass.layers_reach = 0;
  for (FrameControl& frame : pass.frames) frame.step = std::min(0.0F, frame.step);
  return pass;
}

void Probes::measure(std::vector<TilePass>& passes) {
  for_each_solver([&](BatchSolver& solver, int first) {
    std::vector<TilePass*> own(solver.problems().size());
    std::iota(own.begin(), own.end(), &passes[first]);
    solver.batch().pass(own, PupilUpdate::none);
  });
}

std::vector<ComplexImage> Probes::images() {
  std::vector<ComplexImage> images(count());
  for_each_solver([&](BatchSolver& solver, int i) {
    for (std::vector<Complex>& image : solver.images())
      images[i++] = ComplexImage(shape().size.image, shape().size.image, image.data()).clone();
  });
  return images;
}

void Probes::aim(Mode& mode, const Vec2& incidence) const {
  const double limit = (shape().size.spectrum - shape().size.window - 1) / 2.0;
  const Vec2 shift = (incidence * pixels_per_na()).cwiseMax(-limit).cwiseMin(limit);
  mode.shift_x = static_cast<float>(shift.x());
  mode.shift_y = static_cast<float>(shift.y());
}

std::vector<Direction> Probes::directions(double stride) const {
  const TileSizes& size = shape().size;
  std::vector<Direction> found;
  for (int i = 0; i < count(); ++i) {
    const TilePass& pass = tile(i).last_pass();
    for (int m = 0; pass.active && m < length(pass.gradients); ++m) {
      if (pass.modes[m].rim) continue;
      // An LED's rim follows its mean field.
      const bool with_rim = (m + 1) % size.modes != 0 && pass.modes[m + 1].rim;
      const OpeningEquations sums(std::span(pass.gradients).subspan(m, with_rim ? 2 : 1));
      const Eigen::Matrix2d normal = sums.normal.topLeftCorner<2, 2>();
      const double misfit = pass.sums[m / size.modes].misfit_at_best_gain() / square(size.grid);
      if (!(normal.trace() > 0 && misfit > 0 && std::isfinite(misfit))) continue;
      const auto damped = [&](double damping) {
        return (normal + damping * Eigen::Matrix2d::Identity()).inverse().eval();
      };
      const Vec2 step = stride * damped(1e-2 * normal.trace()) * sums.descent.head<2>();
      // A frame whose misfit would be doubled by a pixel's error counts half.
      found.push_back({problem(i).mode_leds[m], point(i),
                       (Vec2(pass.modes[m].shift_x, pass.modes[m].shift_y) + step) / pixels_per_na(),
                       clarity(sums.power, pass, m / size.modes, size) * normal * damped(misfit)});
    }
  }
  return found;
}

void thin_out_frames(TileProblem& problem, int most_stride, int turn) {
  const int stride = std::min(problem.redundancy, most_stride);
  for (FramePrior& frame : problem.frames) {
    if (!has_turn(frame, turn, stride)) frame.use = FrameUse::skip;
  }
}

double clarity(double power, const TilePass& pass, int frame, const TileSizes& size) {
  const double misfit = pass.sums[frame].misfit_at_best_gain() / square(size.grid);
  return square(power / (power + kClearPower * std::max<double>(misfit, pass.frames[frame].background)));
}

std::vector<PupilSample> pupil_samples(const Probes& probes, const std::vector<TileOutcome>& outcomes,
                                       const PupilField& known) {
  std::vector<PupilSample> samples;
  for (int i = 0; i < probes.count(); ++i) {
    if (outcomes[i].status != TileStatus::converged) continue;
    samples.push_back({probes.point(i), outcomes[i].aberration - known.at(probes.point(i)),
                       square(outcomes[i].pupil_information)});
  }
  return samples;
}

}  // namespace arcfpm
