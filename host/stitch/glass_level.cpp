#include "stitch/glass_level.hpp"

#include <Eigen/Cholesky>
#include <Eigen/SparseCholesky>
#include <opencv2/imgproc.hpp>

#include "support/numbers.hpp"
#include "support/rows.hpp"
#include "support/run.hpp"

namespace arcfpm {
namespace {

/// A spline follows periods of three knots and more.
constexpr double kCellsPerKnot = kLevelledPeriod / kLevelCell / 3;
/// Glass is as bright as a field gets, and as smooth. The roughness is a cell's variance over its power:
/// noise sets the least, and no glass exceeds the most.
constexpr double kGlassPower = 0.5;
constexpr double kOverLeastRoughness = 3;
constexpr double kSlopeRoughness = 1e-3;
constexpr double kMostRoughness = 0.04;
constexpr double kLeastPeriods = 1.8;
/// Below this power a cell's phase is noise.
constexpr float kLeastLight = 0.02F;
/// Misses beyond these, in radians per cell and in radians, are the specimen's. The first rounds look at
/// slopes alone, so that the flat top of a step does not pull on the glass beside it.
constexpr std::array kSlopeMisses{0.2, 0.1, 0.05, 0.05, 0.05, 0.05};
constexpr int kSlopeRounds = 3;
constexpr double kHeightMiss = 0.25;
/// Weights beside the 1 of a cell's slope: of its height, and of the spline's own bend and slope, which carry
/// it across the specimen.
constexpr double kHeightWeight = 0.05;
constexpr double kBendWeight = 0.05;
constexpr double kTautWeight = 0.005;
/// Blobs are local, so that far from any glass the spline goes back to nothing.
constexpr double kRestWeight = 0.05;

/// The three basis functions that are not zero at a position, in knots.
struct Basis {
  explicit Basis(double position) : first(floor_to_int(position)) {
    const double t = position - first;
    value = {square(1 - t) / 2, 0.5 + t * (1 - t), square(t) / 2};
    slope = {t - 1, 1 - 2 * t, t};
  }

  int first;
  Vec3 value, slope;
};

double spline_at(const cv::Mat1d& coefficients, const cv::Point& first, const Vec3& down,
                 const Vec3& across) {
  double sum = 0;
  for (int k = 0; k < 3; ++k) sum += down[k] * across.dot(Vec3(&coefficients(first.y + k, first.x)));
  return sum;
}

cv::Mat1f glass_of(const CellMeans& means) {
  cv::Mat1f roughness(means.power.size());
  std::vector<float> powers(means.power.begin(), means.power.end());
  const double dimmest = kGlassPower * quantile(powers, 0.98);
  for (int i = 0; i < length(powers); ++i)
    roughness(i) = powers[i] > dimmest ? 1 - std::norm(means.field(i)) / powers[i] : 1;
  // A cell beside the specimen has some of its phase.
  cv::dilate(roughness, roughness, {});
  std::vector<float> bright;
  std::ranges::copy_if(roughness, std::back_inserter(bright), [](float value) { return value < 1; });
  const double limit =
      std::min(kMostRoughness, kOverLeastRoughness * quantile(bright, 0.1) + kSlopeRoughness);
  for (float& value : roughness)
    value = static_cast<float>(square(std::max(0.0, 1 - square(value / (2 * limit)))));
  return roughness;
}

/// The weight of a miss in a least-squares fit that ignores those far beyond `scale`.
double robust(double miss, double scale) { return 1 / square(1 + square(miss / scale)); }

using SparseSolver = Eigen::SimplicialLDLT<Eigen::SparseMatrix<double>>;

/// Normal equations for a change of the spline's coefficients.
class SplineFit {
 public:
  explicit SplineFit(const cv::Mat1d& coefficients) : now_(coefficients), patches_(coefficients.total()) {}

  /// `down` times `across` are the factors of the coefficients from `first` on. Threads may add at different
  /// `first`.
  void add(const cv::Point& first, const Vec3& down, const Vec3& across, double miss, double weight) {
    const Factors row = (across * down.transpose()).reshaped();
    Patch& patch = patches_[index(first, 0)];
    patch.normal.noalias() += weight * row * row.transpose();
    patch.descent += weight * miss * row;
  }

  /// All fits of one spline have the same pattern, which a solver analyses only the first time.
  [[nodiscard]] cv::Mat1d solve(SparseSolver& solver) {
    parallel_for(now_.rows - 2, [&](int y) {
      for (int x = 0; x + 2 < now_.cols; ++x) stiffen({x, y});
    });
    // The lower half of the normal matrix: a coefficient meets those up to two knots away.
    constexpr int kMostPerColumn = 13;
    const int count = length(patches_);
    Eigen::SparseMatrix<double> normal(count, count);
    normal.reserve(Eigen::VectorXi::Constant(count, kMostPerColumn));
    Eigen::VectorXd descent = Eigen::VectorXd::Zero(count);
    for (int i = 0; i < count; ++i) {
      const cv::Point first(i % now_.cols, i / now_.cols);
      normal.coeffRef(i, i) += 1e-6;
      for (int k = 0; k < 9 && first.x + 2 < now_.cols && first.y + 2 < now_.rows; ++k) {
        descent[index(first, k)] += patches_[i].descent[k];
        for (int m = k; m < 9; ++m)
          normal.coeffRef(index(first, m), index(first, k)) += patches_[i].normal(m, k);
      }
    }
    normal.makeCompressed();
    if (solver.rows() == 0) solver.analyzePattern(normal);
    solver.factorize(normal);
    Eigen::VectorXd change = solver.solve(descent);
    return now_ + cv::Mat1d(now_.rows, now_.cols, change.data());
  }

 private:
  using Factors = Eigen::Matrix<double, 9, 1>;
  struct Patch {
    Eigen::Matrix<double, 9, 9> normal = decltype(normal)::Zero();
    Factors descent = Factors::Zero();
  };

  [[nodiscard]] int index(const cv::Point& first, int k) const {
    return (first.y + k / 3) * now_.cols + first.x + k % 3;
  }

  void stiffen(const cv::Point& first) {
    const auto hold = [&](const Vec3& down, const Vec3& across, double weight) {
      add(first, down, across, -spline_at(now_, first, down, across), weight);
    };
    hold(Vec3::Constant(1.0 / 3), Vec3::Constant(1.0 / 3), kRestWeight);
    for (int line = 0; line < 3; ++line) {
      for (const auto& [difference, weight] : {std::pair{Vec3(1, -2, 1), kBendWeight},
                                               {Vec3(1, -1, 0), kTautWeight / 2},
                                               {Vec3(0, 1, -1), kTautWeight / 2}}) {
        hold(Vec3::Unit(line), difference, weight / 3);
        hold(difference, Vec3::Unit(line), weight / 3);
      }
    }
  }

  cv::Mat1d now_;
  std::vector<Patch> patches_;
};

/// The phase that most of the glass has.
double commonest_phase(const ComplexImage& field, const cv::Mat1f& glass) {
  constexpr int kBins = 64;
  std::array<std::complex<double>, kBins> bins{};
  for (int i = 0; i < field.size().area(); ++i) {
    const double phase = std::arg(field(i));
    bins.at(wrapped(round_to_int(phase / (2 * kPi) * kBins), kBins)) += std::polar<double>(glass(i), phase);
  }
  std::complex<double> best = 0;
  for (int i = 0; i < kBins; ++i) {
    const auto around = bins.at(wrapped(i - 1, kBins)) + bins.at(i) + bins.at(wrapped(i + 1, kBins));
    if (std::abs(around) > std::abs(best)) best = around;
  }
  return std::arg(best);
}

/// An error in the wavefront's curvature gives the whole field a quadratic phase, which no frame can tell
/// from the specimen's own. This is the one that fits all slopes best, glass or not, as a spline.
cv::Mat1d overall_bend(const ComplexImage& field, const cv::Size& knots) {
  // The phase is a x + b y + c r^2, with x and y in cells from the middle.
  const Vec2 middle = Vec2(field.cols, field.rows) / 2;
  Eigen::Matrix3d normal = 1e-9 * Eigen::Matrix3d::Identity();
  Vec3 right_side = Vec3::Zero();
  // Slopes add up to the phase at the ends, and that of the field's very border is spoiled.
  const int border = std::min(2, std::min(field.rows, field.cols) / 8);
  for (int y = border; y + 1 < field.rows - border; ++y) {
    for (int x = border; x + 1 < field.cols - border; ++x) {
      for (const int axis : {0, 1}) {
        const Complex step = field(y + axis, x + 1 - axis) * std::conj(field(y, x));
        // Weighting by the brightness would favour the bright side of each feature, and with it one slope.
        if (std::abs(step) < kLeastLight) continue;
        const Vec3 row(1 - axis, axis, 2 * ((axis == 0 ? x : y) + 1 - middle[axis]));
        normal += row * row.transpose();
        right_side += row * std::arg(step);
      }
    }
  }
  const Vec3 terms = normal.ldlt().solve(right_side);
  cv::Mat1d coefficients(knots);
  for (int i = 0; i < knots.area(); ++i) {
    const Vec2 at =
        (Eigen::Vector2i(i % knots.width, i / knots.width).cast<double>() - Vec2(0.5, 0.5)) * kCellsPerKnot -
        middle;
    coefficients(i) = terms.head<2>().dot(at) + terms[2] * at.squaredNorm();
  }
  return coefficients;
}

cv::Mat1d refitted(const cv::Mat1d& coefficients, const ComplexImage& rest, const cv::Mat1f& glass, int round,
                   SparseSolver& solver) {
  SplineFit fit(coefficients);
  const auto knots = [](double cells) { return cells / kCellsPerKnot; };
  const auto add_row = [&](int y) {
    for (int x = 0; x < rest.cols; ++x) {
      if (glass(y, x) == 0) continue;
      const Basis across(knots(x + 0.5));
      const Basis down(knots(y + 0.5));
      const cv::Point first(across.first, down.first);
      const auto add_slope = [&](int next_y, int next_x, const Vec3& along_y, const Vec3& along_x) {
        if (next_y == rest.rows || next_x == rest.cols) return;
        const double miss = std::arg(rest(next_y, next_x) * std::conj(rest(y, x)));
        fit.add(first, along_y, along_x, miss,
                glass(y, x) * glass(next_y, next_x) * robust(miss, kSlopeMisses.at(round)));
      };
      add_slope(y, x + 1, down.value, across.slope / kCellsPerKnot);
      add_slope(y + 1, x, down.slope / kCellsPerKnot, across.value);
      if (round < kSlopeRounds) continue;
      const double miss = std::arg(rest(y, x));
      fit.add(first, down.value, across.value, miss, kHeightWeight * glass(y, x) * robust(miss, kHeightMiss));
    }
  };
  parallel_for(coefficients.rows, [&](int knot) {
    for (int y = 0; y < rest.rows; ++y) {
      if (floor_to_int(knots(y + 0.5)) == knot) add_row(y);
    }
  });
  return fit.solve(solver);
}

}  // namespace

GlassLevel::GlassLevel(const CellMeans& means, int cell) : spacing_(kCellsPerKnot) {
  const cv::Mat1f glass = glass_of(means);
  glass_share_ = cv::mean(glass)[0];
  coefficients_ = cv::Mat1d::zeros(floor_to_int((glass.rows + 1) / kCellsPerKnot) + 3,
                                   floor_to_int((glass.cols + 1) / kCellsPerKnot) + 3);
  const auto rest = [&] {
    ComplexImage field = means.field.clone();
    constexpr int kRowsPerTask = 32;
    parallel_for(divide_up(field.rows, kRowsPerTask), [&](int task) {
      const int top = task * kRowsPerTask;
      ComplexImage rows = field.rowRange(top, std::min(field.rows, top + kRowsPerTask));
      remove(rows, {0, top});
    });
    return field;
  };
  // In a field this small, no period is slow enough to be taken for an error.
  if (std::max(glass.rows, glass.cols) < kLeastPeriods * kLevelledPeriod / kLevelCell) {
    coefficients_ += commonest_phase(means.field, glass);
    spacing_ *= cell;
    return;
  }
  coefficients_ = overall_bend(means.field, coefficients_.size());
  cv::Mat1d overall = coefficients_.clone();
  SparseSolver solver;
  for (int round = 0; round < length(kSlopeMisses); ++round) {
    if (round == kSlopeRounds) {
      const double level = commonest_phase(rest(), glass);
      coefficients_ += level;
      overall += level;
    }
    coefficients_ = overall + refitted(coefficients_ - overall, rest(), glass, round, solver);
  }
  spacing_ *= cell;
}

void GlassLevel::remove(ComplexImage& image, const cv::Point& origin) const {
  if (coefficients_.empty()) return;
  // The spline along the three rows of knots that reach the row at hand.
  Eigen::MatrixX3f lines(image.cols, 3);
  Eigen::VectorXf phases(image.cols);
  for (int row = 0, first = -1; row < image.rows; ++row) {
    const Basis down((origin.y + row + 0.5) / spacing_);
    for (int col = 0; down.first != first && col < image.cols; ++col) {
      const Basis across((origin.x + col + 0.5) / spacing_);
      for (int k = 0; k < 3; ++k)
        lines(col, k) =
            static_cast<float>(across.value.dot(Vec3(&coefficients_(down.first + k, across.first))));
    }
    first = down.first;
    phases.noalias() = lines.lazyProduct(-down.value.cast<float>());
    turn_row(image[row], image.cols, phases.data());
  }
}

}  // namespace arcfpm
