#include "field/relief.hpp"

#include <Eigen/Cholesky>
#include <opencv2/core.hpp>

#include "model/block_image.hpp"
#include "model/thresholds.hpp"
#include "support/numbers.hpp"

namespace arcfpm {
namespace {

/// In radians RMS: the most defocus that can be interpolated over.
constexpr double kPlaneSpacing = 0.3;
constexpr int kMostPlanes = 5;
/// In spacings: how far a tile may reach beyond its outer planes.
constexpr double kExtrapolated = 0.4;
/// Of the parts' total weight.
constexpr double kReliefRidge = 3e-6;
/// How far from its centre, in tile widths, a tile is not covered by its neighbours.
constexpr double kKeptReach = 0.4;
constexpr int kParts = 9;
/// In tile widths: from a part to the next, and half its side.
constexpr double kPartStep = 0.25;
constexpr int kReliefFrames = 32;
constexpr int kReliefPasses = 10;
constexpr int kPlanePasses = 4;

/// Products of 1, x and x^2 with the same of y, each averaged over a square of this half width.
Eigen::Matrix<double, 9, 1> quadratic_terms(const Vec2& place, double half_width = 0) {
  const auto powers = [&](double x) { return Vec3(1, x, square(x) + square(half_width) / 3); };
  return (powers(place.x()) * powers(place.y()).transpose()).eval().reshaped();
}

Vec2 on_three_by_three(int index, double reach) {
  return reach * Eigen::Vector2i(index % 3 - 1, index / 3 - 1).cast<double>();
}

/// Each cell is judged in the plane that suits it.
void take_best_cells(const std::vector<TileOutcome>& planes, TileOutcome& outcome) {
  // That is 0.29 spacings from a place on average, and the solve takes up a third of it.
  outcome.spare_defocus = 0.2 * kPlaneSpacing;
  for (int cell = 0; cell < kCells && outcome.status != TileStatus::failed; ++cell) {
    const TileOutcome& best = *std::ranges::min_element(planes, {}, [&](const TileOutcome& plane) {
      double misfit = 0;
      for (int j = 0; j < length(plane.frames); ++j)
        misfit += plane.frames[j].is_near_edge ? 0 : plane.cells[volume(j, kCells) + cell].misfit;
      return misfit;
    });
    for (int at = cell; at < length(outcome.cells); at += kCells) outcome.cells[at] = best.cells[at];
  }
}

}  // namespace

double plane_defocus(int plane) { return plane * kPlaneSpacing; }

Relief::Relief(const std::vector<FocusSample>& samples) {
  Eigen::Matrix<double, 9, 9> normal = decltype(normal)::Zero();
  coefficients_.setZero();
  Vec3 moments = Vec3::Zero();
  for (const auto& [place, defocus, weight] : samples) {
    moments += weight * Vec3(1, defocus, square(defocus));
    const auto terms = quadratic_terms(place, kPartStep);
    normal += weight * terms * terms.transpose();
    coefficients_ += weight * defocus * terms;
  }
  // Not that of the fit, which magnifies the noise of the parts towards the corners.
  variance_ = moments[2] / moments[0] - square(moments[1] / moments[0]);
  // Where glass leaves them open, slopes and bends stay small.
  normal.diagonal().tail<8>().array() += kReliefRidge * normal(0, 0);
  coefficients_ = normal.ldlt().solve(coefficients_).eval();
  if (!coefficients_.allFinite()) coefficients_.setZero();

  std::vector<double> heights(kParts);
  for (int i = 0; i < kParts; ++i) heights[i] = at(on_three_by_three(i, kKeptReach));
  const auto [low, high] = std::ranges::minmax(heights);
  // Few pixels are near the extremes, and they can be extrapolated.
  const double spared = std::min((high - low) / 2, kExtrapolated * kPlaneSpacing);
  const auto plane = [](double defocus) {
    return std::clamp<double>(defocus / kPlaneSpacing, -kMostPlanesAside, kMostPlanesAside - 1);
  };
  const int first =
      std::max(floor_to_int(plane(low + spared)), round_to_int(plane((low + high) / 2)) - kMostPlanes / 2);
  const int last = std::clamp(ceil_to_int(plane(high - spared)), first + 1, first + kMostPlanes - 1);
  for (int i = first; i <= last; ++i) planes_.push_back(i);
}

bool Relief::is_uneven() const { return variance_ > square(kHarmlessRelief); }

double Relief::at(const Vec2& place) const { return coefficients_.dot(quadratic_terms(place)); }

std::vector<Complex> Relief::blend(const std::vector<std::vector<Complex>>& images) const {
  // Each image has an arbitrary phase, and is turned to agree with the one before.
  std::vector<Complex> turns{1};
  for (int plane = 1; plane < length(images); ++plane) {
    std::complex<double> agreement = 1e-30;
    for (int i = 0; i < length(images[0]); ++i)
      agreement += images[plane - 1][i] * std::conj(images[plane][i]);
    turns.push_back(turns.back() * Complex(agreement / std::abs(agreement)));
  }
  const int side = round_to_int(std::sqrt(images[0].size()));
  std::vector<Complex> image(images[0].size());
  for (int i = 0; i < length(image); ++i) {
    const Vec2 place = (Eigen::Vector2i(i % side, i / side).cast<double>().array() + 0.5) / side - 0.5;
    const double height = at(place) / kPlaneSpacing - planes_[0];
    const int below = std::clamp(floor_to_int(height), 0, length(images) - 2);
    const auto share = static_cast<float>(std::clamp(height - below, -0.5, 1.5));
    image[i] =
        (1 - share) * turns[below] * images[below][i] + share * turns[below + 1] * images[below + 1][i];
  }
  return image;
}

std::vector<Relief> measure_reliefs(const TileFactory& factory, const std::vector<cv::Rect>& tiles,
                                    const Field& field,
                                    const std::function<ComplexImage(const cv::Rect&)>& start,
                                    Solvers& solvers) {
  const int side = tiles.at(0).width / 2;
  const TileShape shape = factory.shape(side, 1, std::min(kReliefFrames, factory.light.frame_count()));
  const auto problem = [&](int i) {
    const cv::Rect& tile = tiles[i / kParts];
    const cv::Rect part(tile.tl() + (tile.width - side) / 2 * cv::Point(i % 3, i % kParts / 3),
                        cv::Size(side, side));
    TileProblem made = factory.problem(part, field);
    keep_first_frames(made, shape.size.frames);
    made.aberration = factory.aberration(tile, field);
    TileFactory::start_from(made, shape, start(part));
    return made;
  };
  std::vector samples(tiles.size(), std::vector<FocusSample>(kParts));
  solvers.for_each_batch(shape, kParts * length(tiles), problem, [&](BatchSolver& solver, int i) {
    for (const TileOutcome& found : solver.solve({.recipe = factory.recipe,
                                    .passes = 1,
                                    .pupil = PupilLearning::focus,
                                    .cooling = 0,
                                    .inner_passes = kReliefPasses})) {
      const double weight = found.status == TileStatus::converged ? square(found.pupil_information) : 0;
      samples[i / kParts][i % kParts] = {on_three_by_three(i % kParts, kPartStep),
                                         found.aberration[kDefocusTerm], weight + 1e-12};
      ++i;
    }
  });
  return {samples.begin(), samples.end()};
}

SolvedTiles solve_planes(BatchSolver& solver, const TileShape& shape, std::span<const Relief> reliefs,
                         const std::function<ComplexImage(int, int)>& start, SolvePlan plan) {
  plan.pupil = PupilLearning::none;
  // The gains would take up the misfit of the parts that lie in other planes.
  plan.recipe.led_gains = false;
  // That misfit would also pass for noise, which more passes could average.
  if (plan.passes == 0) plan = {.recipe = plan.recipe, .passes = kPlanePasses};
  const std::vector<TileProblem> originals = solver.problems();
  const int count = length(originals);
  std::vector<SolvedTiles> planes(count);
  for (int turn = 0; turn < kMostPlanes; ++turn) {
    std::vector<int> tiles;
    std::vector<TileProblem> problems;
    std::vector<ComplexImage> starts;
    for (int i = 0; i < count; ++i) {
      if (turn >= length(reliefs[i].planes())) continue;
      const int plane = reliefs[i].planes()[turn];
      tiles.push_back(i);
      starts.push_back(start(i, plane));
      problems.push_back(originals[i]);
      problems.back().aberration[kDefocusTerm] = plane_defocus(plane);
      TileFactory::start_from(problems.back(), shape, starts.back());
    }
    if (tiles.empty()) break;
    solver.load(std::move(problems));
    SolvedTiles found{solver.solve(plan), solver.images()};
    for (int k = 0; k < length(tiles); ++k) {
      ComplexImage image(shape.size.image, shape.size.image, found.images[k].data());
      if (!starts[k].empty()) multiply_by(image, slow_phase_turns(image, starts[k], shape.size.pupil_radius));
      planes[tiles[k]].outcomes.push_back(std::move(found.outcomes[k]));
      planes[tiles[k]].images.push_back(std::move(found.images[k]));
    }
  }
  SolvedTiles solved;
  for (int i = 0; i < count; ++i) {
    // A plane that failed has spoiled the blend, so it goes before all others.
    TileOutcome outcome = std::ranges::min(planes[i].outcomes, {}, [](const TileOutcome& own) {
      return own.status == TileStatus::failed ? -1 : own.history.back();
    });
    take_best_cells(planes[i].outcomes, outcome);
    outcome.aberration[kDefocusTerm] = reliefs[i].at(Vec2::Zero());
    outcome.pupil.clear();
    outcome.updates = 0;
    for (const TileOutcome& own : planes[i].outcomes) outcome.updates += own.updates;
    solved.outcomes.push_back(std::move(outcome));
    solved.images.push_back(reliefs[i].blend(planes[i].images));
  }
  return solved;
}

}  // namespace arcfpm
