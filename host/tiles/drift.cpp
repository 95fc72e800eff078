#include "tiles/drift.hpp"

#include <Eigen/Cholesky>
#include <Eigen/Geometry>
#include <opencv2/imgproc.hpp>

#include "support/numbers.hpp"
#include "support/work.hpp"

namespace arcfpm {
namespace {

/// In camera pixels over the cutoff in cycles per pixel, that is in the objective's finest periods: a drift
/// that does no harm, the step that tries one, and the most that is searched for in the image.
constexpr double kHarmlessDrift = 0.06;
constexpr double kDriftTrial = 0.15;
constexpr double kMostHiddenDrift = 3;
constexpr int kDriftRounds = 6;
constexpr int kDriftPasses = 8;
/// The spectrum takes up part of a displacement, so a round sees only the rest.
constexpr double kDriftStride = 1.4;
constexpr double kMostDriftLeap = 4;
/// A drift must lower the typical frame's misfit by this share.
constexpr double kDriftGain = 0.03;

double frame_time(int frame, int frames) { return frames > 1 ? frame / (frames - 1.0) - 0.5 : 0; }

void add_move(FramePrior& frame, const Vec2& pixels, int side) {
  frame.move_x += static_cast<float>(2 * kPi * pixels.x() / side);
  frame.move_y += static_cast<float>(2 * kPi * pixels.y() / side);
}

/// The plane that fits the frames' times over their wave vectors, in cycles per camera pixel.
struct Scan {
  Scan(const TileProblem& problem, int side) {
    const int count = length(problem.frames);
    Eigen::MatrixX3d places(count, 3);
    Eigen::VectorXd times(count);
    for (int j = 0; j < count; ++j) {
      const FrameInput& input = problem.input.frames[j];
      places.row(j) << double{input.shift_x} / side, double{input.shift_y} / side, 1;
      times[j] = frame_time(problem.frames[j].led, count);
    }
    const Vec3 plane = (places.transpose() * places).ldlt().solve(places.transpose() * times);
    slope = plane.head<2>();
    start = plane.z();
    by_rows = (places * plane).squaredNorm() > times.squaredNorm() / 2;
  }

  /// The displacement per wave vector that an astigmatic specimen would give as well.
  [[nodiscard]] Eigen::Matrix2d astigmatism(const Vec2& drift) const {
    return (drift * slope.transpose() + slope * drift.transpose()) / 2;
  }

  Vec2 slope;
  double start;
  /// The plane explains most of the times, as it does not for a spiral or for rings.
  bool by_rows;
};

/// The mean logarithm of the frames' misfits, in which faint frames count as well.
double log_misfit(const std::vector<FramePrior>& frames, const std::vector<FrameSums>& sums) {
  Vec2 total(0, 1e-9);
  for (int j = 0; j < length(sums); ++j) {
    const double misfit = sums[j].misfit_at_best_gain();
    if (frames[j].use == FrameUse::solve && misfit > 0) total += Vec2(std::log(misfit), 1);
  }
  return total[0] / total[1];
}

/// The products U(q) U(-q) of an image's fine detail U. For a thin specimen in focus their phase does not
/// depend on the direction of q, and a quadratic phase of the spectrum shows in them twice.
class OppositeProducts {
 public:
  OppositeProducts(const ComplexImage& image, const TileSizes& size) {
    // Slow phase would turn the detail differently from place to place.
    ComplexImage detail;
    cv::GaussianBlur(image, detail, {}, 0.7 * image.rows / size.pupil_radius);
    cv::Mat1f window;
    cv::createHanningWindow(window, image.size(), CV_32F);
    for (int i = 0; i < image.size().area(); ++i)
      detail(i) = window(i) * (image(i) - detail(i)) * std::conj(detail(i)) / (std::abs(detail(i)) + 0.05F);
    transform_2d(detail, detail);
    const int side = image.rows;
    const int reach = std::min(side, size.spectrum) / 2 - 1;
    constexpr int kRings = 24;
    rings_.resize(kRings);
    for (int fy = 1; fy <= reach; ++fy) {
      for (int fx = -reach; fx <= reach; ++fx) {
        const int ring = floor_to_int(kRings * std::hypot(fx, fy) / reach);
        const Complex product = detail(fy, wrapped(fx, side)) * detail(side - fy, wrapped(-fx, side));
        if (ring > 0 && ring < kRings && std::abs(product) > 0)
          rings_[ring].push_back({Vec2(fx, fy) / size.camera, product / std::sqrt(std::abs(product))});
      }
    }
  }

  /// How alike the phases are within rings once exp(i pi q.Aq) is taken from the spectrum; about 1 by chance.
  [[nodiscard]] double likeness(const Eigen::Matrix2d& quadratic) const {
    double sum = 0;
    for (const std::vector<Product>& ring : rings_) {
      Complex total = 0;
      double power = 1e-30;
      for (const auto& [q, value] : ring) {
        total += value * std::polar(1.0F, static_cast<float>(-2 * kPi * q.dot(quadratic * q)));
        power += std::norm(value);
      }
      // The window makes about four neighbours alike.
      sum += std::norm(total) / power / 4;
    }
    return sum / length(rings_);
  }

 private:
  struct Product {
    Vec2 q;
    Complex value;
  };
  std::vector<std::vector<Product>> rings_;
};

}  // namespace

void displace(TileProblem& problem, const Vec2& drift, int frames, int side) {
  for (FramePrior& frame : problem.frames) add_move(frame, drift * frame_time(frame.led, frames), side);
}

Vec2 follow_drift(BatchSolver& solver, const TileShape& shape, const Recipe& recipe) {
  TileProblem& problem = solver.problems()[0];
  const int side = shape.size.camera;
  const double period = side / double{shape.size.pupil_radius};
  const Scan scan(problem, side);
  // What the pupil and the specimen have already taken up is left to them.
  const std::vector<FramePrior> unmoved = problem.frames;
  const auto move = [&](const Vec2& drift) {
    problem.frames = unmoved;
    for (int j = 0; j < length(problem.frames); ++j) {
      const Vec2 wave_vector = Vec2(problem.input.frames[j].shift_x, problem.input.frames[j].shift_y) / side;
      const double time = frame_time(problem.frames[j].led, length(problem.frames)) - scan.start;
      add_move(problem.frames[j], drift * time - scan.astigmatism(drift) * wave_vector, side);
    }
  };
  const auto measured = [&](const Vec2& drift) {
    move(drift);
    TilePass pass = measuring_pass(problem, solver.pupil_model());
    solver.batch().pass({&pass}, PupilUpdate::none);
    return log_misfit(problem.frames, pass.sums);
  };
  const auto solved = [&](const Vec2& drift) {
    move(drift);
    const TileOutcome outcome = solver.solve({.recipe = recipe, .passes = kDriftPasses})[0];
    return outcome.status == TileStatus::converged ? log_misfit(problem.frames, outcome.sums) : HUGE_VAL;
  };
  const std::vector<Vec2> axes = scan.by_rows ? std::vector<Vec2>{scan.slope.unitOrthogonal()}
                                              : std::vector<Vec2>{Vec2::UnitX(), Vec2::UnitY()};
  const auto step_from = [&](const Vec2& drift) {
    const double middle = measured(drift);
    Vec2 step = Vec2::Zero();
    for (const Vec2& axis : axes) {
      const Vec2 trial = kDriftTrial * period * axis;
      const double low = measured(drift - trial);
      const double high = measured(drift + trial);
      // Far from its minimum the misfit is a straight slope, which is followed for three trial steps.
      step += trial * (low - high) / 2 / std::max({low + high - 2 * middle, std::abs(high - low) / 6, 1e-9});
    }
    return Vec2(kDriftStride * step);
  };

  Vec2 drift = step_from(Vec2::Zero());
  if (!(drift.norm() > kHarmlessDrift * period / 2)) {
    move(Vec2::Zero());
    return Vec2::Zero();
  }
  const double still = solved(Vec2::Zero());
  double moving = solved(drift);
  Vec2 asked = drift;
  Vec2 made = drift;
  for (int round = 0; round < kDriftRounds && moving < still - kDriftGain / 3; ++round) {
    // The secant: how much less is asked for after the last step tells how much the spectrum hides.
    const Vec2 step = step_from(drift);
    const double seen = (asked - step).dot(made) / made.squaredNorm();
    made = step / std::clamp(seen, 1 / kMostDriftLeap, 1.0);
    asked = step;
    moving = solved(drift += made);
    if (made.norm() < kHarmlessDrift * period / 4) break;
  }
  if (moving < still - kDriftGain && drift.norm() > kHarmlessDrift * period) return drift;
  solved(Vec2::Zero());
  return Vec2::Zero();
}

Vec2 with_hidden_drift(const Vec2& seen, const TileProblem& problem, const TileShape& shape,
                       const ComplexImage& image) {
  // In units of chance: a likeness that is surely the specimen's, and what a drift must add to it.
  constexpr double kLeastLikeness = 4;
  constexpr double kLikenessGain = 1.02;
  const Scan scan(problem, shape.size.camera);
  if (!scan.by_rows) return seen;
  const OppositeProducts products(image, shape.size);
  const double period = shape.size.camera / double{shape.size.pupil_radius};
  const Vec2 axis = period * scan.slope.normalized();
  const auto likeness = [&](double along) {
    return products.likeness(scan.astigmatism(seen + along * axis));
  };
  const double still = likeness(0);
  double best = 0;
  double most = still;
  const auto consider = [&](double along) {
    const double value = likeness(along);
    if (value > most) std::tie(best, most) = std::pair(along, value);
  };
  const int trials = round_to_int(kMostHiddenDrift / kDriftTrial);
  for (int i = -trials; i <= trials; ++i) consider(i * kDriftTrial);
  for (int halvings = 1; halvings <= 4; ++halvings) {
    const double middle = best;
    for (const int sign : {-1, 1}) consider(middle + sign * kDriftTrial / (1 << halvings));
  }
  const bool sure = most > std::max(kLeastLikeness, kLikenessGain * still) &&
                    (std::abs(best) > kHarmlessDrift || !seen.isZero());
  return sure ? Vec2(seen + best * axis) : seen;
}

}  // namespace arcfpm
