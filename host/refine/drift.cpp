#include "refine/drift.hpp"

#include <Eigen/Cholesky>
#include <Eigen/Geometry>
#include <opencv2/imgproc.hpp>

#include "model/thresholds.hpp"
#include "solver/gradients.hpp"
#include "support/transform.hpp"

namespace arcfpm {
namespace {

/// In the objective's finest periods: the steps in which a hidden drift is searched, and their number each
/// way.
constexpr double kHiddenStep = 0.075;
constexpr int kHiddenSteps = 40;
using Likeness = Eigen::Array<double, 2 * kHiddenSteps + 1, 1>;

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
      detail(i) = window(i) * (image(i) - detail(i)) * std::conj(detail(i)) /
                  (std::sqrt(std::norm(detail(i))) + 0.05F);
    transform_2d(detail, detail);
    const int side = image.rows;
    const int reach = std::min(side, size.spectrum) / 2 - 1;
    constexpr int kRings = 24;
    rings_.resize(kRings);
    for (int fy = 1; fy <= reach; ++fy) {
      for (int fx = -reach; fx <= reach; ++fx) {
        const int ring = floor_to_int(kRings * std::sqrt(square(fx) + square(fy)) / reach);
        const Complex product = detail(fy, wrapped(fx, side)) * detail(side - fy, wrapped(-fx, side));
        const float magnitude = std::sqrt(std::norm(product));
        if (ring > 0 && ring < kRings && magnitude > 0)
          rings_[ring].push_back({Vec2(fx, fy) / size.camera, product / std::sqrt(magnitude)});
      }
    }
  }

  /// How alike the phases are within rings once exp(i pi q.Aq) is taken from the spectrum, for A = first,
  /// first + step, and so on; about 1 by chance.
  [[nodiscard]] Likeness likeness(const Eigen::Matrix2d& first, const Eigen::Matrix2d& step) const {
    Likeness sum = Likeness::Zero();
    for (const std::vector<Product>& ring : rings_) {
      Eigen::ArrayXcf values(ring.size());
      Eigen::ArrayXcf turns(ring.size());
      for (int i = 0; i < length(ring); ++i) {
        const auto turn = [&q = ring[i].q](const Eigen::Matrix2d& quadratic) {
          return std::polar(1.0F, static_cast<float>(-2 * kPi * q.dot(quadratic * q)));
        };
        values[i] = ring[i].value * turn(first);
        turns[i] = turn(step);
      }
      // The window makes about four neighbours alike.
      const double chance = 4 * values.abs2().sum() + 1e-30;
      for (double& trial : sum) {
        trial += std::norm(values.sum()) / chance;
        values *= turns;
      }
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

DriftModel::DriftModel(Probes& probes, const Illumination& light)
    : probes_(&probes), cutoff_(light.microscope().cutoff()) {
  const int count = light.frame_count();
  Eigen::MatrixX3d places(count, 3);
  Eigen::VectorXd times(count);
  for (int frame = 0; frame < count; ++frame) {
    wave_vectors_.emplace_back(light.incidence(frame) * light.microscope().pixels_per_na(1));
    places.row(frame) = wave_vectors_.back().homogeneous();
    times[frame] = frame_time(frame, count);
  }
  const Vec3 plane = (places.transpose() * places).ldlt().solve(places.transpose() * times);
  slope_ = plane.head<2>();
  start_ = plane.z();
  by_rows_ = (places * plane).squaredNorm() > times.squaredNorm() / 2;
}

double DriftModel::harmless() const { return kHarmlessDrift / cutoff_; }

Eigen::Matrix2d DriftModel::astigmatism(const Vec2& drift) const {
  return (drift * slope_.transpose() + slope_ * drift.transpose()) / 2;
}

Eigen::Matrix2d DriftModel::visible(int frame) const {
  Eigen::Matrix2d map = (frame_time(frame, length(wave_vectors_)) - start_) * Eigen::Matrix2d::Identity();
  for (const int axis : {0, 1}) map.col(axis) -= astigmatism(Vec2::Unit(axis)) * wave_vectors_[frame];
  return map;
}

Vec2 DriftModel::step() const {
  const TileSizes& size = probes_->shape().size;
  Eigen::Matrix2d normal = 1e-12 * Eigen::Matrix2d::Identity();
  Vec2 descent = Vec2::Zero();
  for (int i = 0; i < probes_->count(); ++i) {
    const TilePass& pass = probes_->tile(i).last_pass();
    for (int j = 0; pass.active && j < length(pass.gradients); ++j) {
      const ModeGradient& sums = pass.gradients[j];
      const double misfit = pass.sums[j].misfit_at_best_gain();
      if (pass.frames[j].notch > 0 || !(power_of(sums) > 0 && misfit > 0 && std::isfinite(misfit))) continue;
      // A phase that all frequencies share does not show, and an amplitude sees half of the rest, on two
      // axes.
      const double weight =
          (sums.power_kk - Vec2(sums.power_kx, sums.power_ky).squaredNorm() / power_of(sums)) / 4;
      const Eigen::Matrix2d slopes = 2 * kPi / size.camera * visible(probes_->problem(i).frames[j].number);
      const double trust = clarity(power_of(sums), pass, j, size) / misfit;
      normal += trust * std::max(0.0, weight) * slopes.transpose() * slopes;
      descent += trust * slopes.transpose() * Vec2(sums.move_x, sums.move_y);
    }
  }
  if (!by_rows_) return normal.ldlt().solve(descent);
  const Vec2 across = slope_.unitOrthogonal();
  return across * across.dot(descent) / across.dot(normal * across);
}

void DriftModel::apply(const Vec2& given, const Vec2& further) const {
  for (int i = 0; i < probes_->count(); ++i) {
    for (FramePrior& frame : probes_->tile(i).frames()) {
      displace(frame,
               given * frame_time(frame.number, length(wave_vectors_)) + visible(frame.number) * further,
               probes_->shape().size.camera);
    }
  }
}

Vec2 DriftModel::with_hidden_part(const Vec2& further, bool drifts) const {
  if (!by_rows_) return further;
  const Vec2 step = kHiddenStep / cutoff_ * slope_.normalized();
  const std::vector<ComplexImage> images = probes_->images();
  std::vector<Likeness> own(images.size());
  parallel_for(length(own), [&](int i) {
    own[i] = OppositeProducts(images[i], probes_->shape().size)
                 .likeness(astigmatism(further - kHiddenSteps * step), astigmatism(step));
  });
  const Likeness all = std::accumulate(own.begin(), own.end(), Likeness::Zero().eval()) / length(own);
  int best = 0;
  const double most = all.segment<2 * kHiddenSteps - 1>(1).maxCoeff(&best);
  if (!(most > std::max({kLeastLikeness, (drifts ? 0 : kLikenessGain * all[kHiddenSteps]), all[best],
                         all[best + 2]})))
    return further;
  return further + (best + 1 - kHiddenSteps + parabola_vertex(all[best], most, all[best + 2])) * step;
}

ZernikeVector DriftModel::owed_to_pupil(const Vec2& further) const {
  // The phase pi k.Ak in the three terms of the second order.
  const Eigen::Matrix2d quadratic = kPi * square(cutoff_) * astigmatism(further);
  ZernikeVector terms = ZernikeVector::Zero();
  terms.segment<3>(kDefocusTerm) << quadratic.trace() / (4 * std::sqrt(3.0)),
      (quadratic(0, 0) - quadratic(1, 1)) / (2 * std::sqrt(6.0)), quadratic(0, 1) / std::sqrt(6.0);
  return terms;
}

}  // namespace arcfpm
