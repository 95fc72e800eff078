#pragma once

// Probes are a few small, well-textured tiles. All that is learned by solving is learned on them.

#include "fit/directions.hpp"
#include "model/tile_factory.hpp"
#include "solver/solvers.hpp"
#include "support/numbers.hpp"

namespace arcfpm {

/// A stack to learn from, and the means to do it.
struct Scene {
  const Stack& stack;
  const Survey& survey;
  const Microscope& stated;
  Solvers& solvers;
  Run& run;
  /// Probes lie within it.
  cv::Rect area = stack.frames.area();
  Recipe recipe{};
  /// Frames that are only measured.
  std::vector<int> skipped{};
  /// Another field of the slide has checked the instrument in depth, and has given the resolution.
  bool follows_a_lead = false;
  Layering layering{};

  /// An instrument is learned from all of the frames and with all steps, whatever the job solves.
  [[nodiscard]] Scene for_learning() const {
    return {stack, survey, stated, solvers, run, stack.frames.area(), {}, skipped, false, layering};
  }
  [[nodiscard]] Scene with_frames(const Stack& other, const Survey& surveyed) const {
    return {other, surveyed, stated, solvers, run, area, recipe, skipped, follows_a_lead, layering};
  }
  [[nodiscard]] TileFactory factory(const Instrument& instrument) const {
    return {stack, survey, instrument, recipe, area, skipped, layering};
  }
};

struct ProbeSite {
  cv::Rect area;
  ZernikeVector aberration = ZernikeVector::Zero();
  /// Only with layers: how far each of its places that show detail lies beyond that focus.
  std::vector<double> depths_mm{};
};

/// The best-textured square in each of nine or more parts of the scene, each with the
/// instrument's pupil in the focus that suits it. Where they lie depends on no pose.
std::vector<ProbeSite> focused_sites(const Scene& scene, const TileFactory& factory);

/// Probes that stay loaded on the job's back end, and are solved in step.
class Probes {
 public:
  /// `prepare` may change a problem before it is loaded. The factory must outlive the probes.
  Probes(const TileFactory& factory, const std::vector<ProbeSite>& sites, const Field& field,
         Solvers& solvers, const std::function<void(TileProblem&, int probe)>& prepare = {});

  [[nodiscard]] int count() const { return length(areas_); }
  [[nodiscard]] const TileShape& shape() const { return solvers_[0]->shape(); }
  [[nodiscard]] double pixels_per_na() const { return microscope_->pixels_per_na(shape().size.camera); }
  [[nodiscard]] Vec2 point(int probe) const { return centre_of(*microscope_, areas_[probe]); }
  /// What the next solve starts from.
  [[nodiscard]] TileProblem& problem(int probe) const;
  /// The solve that goes on, or the last one.
  [[nodiscard]] TileIteration& tile(int probe) const;

  /// From the start. `after_pass` is told how many passes over all frames have been made.
  std::vector<TileOutcome> solve(const SolvePlan& plan, const std::function<void(int)>& after_pass = {});
  /// One more pass for each probe, which is to leave it as it is.
  void measure(std::vector<TilePass>& passes);
  [[nodiscard]] TilePass measuring_pass(int probe) const;
  [[nodiscard]] std::vector<ComplexImage> images();

  /// Gives a mode another wave vector, in NA, as far as the spectrum has room for it.
  void aim(Mode& mode, const Vec2& incidence) const;
  /// After a pass that differentiates: where each frame would have its LEDs, by `stride` times its own
  /// Gauss-Newton step.
  [[nodiscard]] std::vector<Direction> directions(double stride) const;

 private:
  void for_each_solver(const std::function<void(BatchSolver&, int first)>& body);

  const Microscope* microscope_;
  int workers_;
  std::vector<cv::Rect> areas_;
  std::vector<Solvers::Lease> solvers_;
  /// By probe: its solver, and its place there.
  std::vector<std::pair<BatchSolver*, int>> places_;
  /// By solver.
  std::vector<int> firsts_;
};

/// Where LEDs stand far closer than a solve needs, probes take turns at the outer ones: each keeps one in at
/// most `most_stride`.
void thin_out_frames(TileProblem& problem, int most_stride, int turn);

/// From 0 to 1: how far a field's power stands above its frame's misfit and background. Where it does not,
/// the object is mostly noise that it has taken up, and the gradient has a bias that nothing restores.
double clarity(double power, const TilePass& pass, int frame, const TileSizes& size);

/// What the probes' pupils have over `known`, from those that converged.
std::vector<PupilSample> pupil_samples(const Probes& probes, const std::vector<TileOutcome>& outcomes,
                                       const PupilField& known = {});

}  // namespace arcfpm
