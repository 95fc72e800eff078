#include "fit/circle_fit.hpp"

#include <Eigen/LU>
#include <random>

#include "support/numbers.hpp"

namespace arcfpm {
namespace {

double distance_to(const Circle& circle, const Vec2& point) {
  return (point - circle.centre).norm() - circle.radius;
}

}  // namespace

std::optional<Circle> ransac_circle(const std::vector<Vec2>& points, double tolerance, unsigned seed) {
  constexpr int kTrials = 300;
  std::mt19937 random(seed);
  std::optional<Circle> best;
  std::ptrdiff_t most = 0;
  for (int trial = 0; trial < kTrials && points.size() >= 3; ++trial) {
    const Vec2& origin = points[random() % points.size()];
    Eigen::Matrix2d chords;
    for (const int i : {0, 1}) chords.row(i) = points[random() % points.size()] - origin;
    if (std::abs(chords.determinant()) < 1e-6 * chords.squaredNorm() + 1e-300) continue;
    const Vec2 to_centre = chords.inverse() * chords.rowwise().squaredNorm() / 2;
    const Circle circle{origin + to_centre, to_centre.norm()};
    const auto count = std::ranges::count_if(
        points, [&](const Vec2& point) { return std::abs(distance_to(circle, point)) < tolerance; });
    if (count > most) best = circle;
    most = std::max(most, count);
  }
  return best;
}

std::vector<Vec2> points_near(const Circle& circle, std::vector<Vec2> points, double tolerance) {
  std::erase_if(points,
                [&](const Vec2& point) { return !(std::abs(distance_to(circle, point)) < tolerance); });
  return points;
}

Circle refine_circle(const std::vector<Vec2>& points, Circle circle, bool hold_radius) {
  for (int step = 0; step < 20; ++step) {
    Eigen::Matrix3d normal = 1e-9 * Eigen::Matrix3d::Identity();
    Vec3 descent = Vec3::Zero();
    for (const Vec2& point : points) {
      Vec3 gradient;
      gradient << (point - circle.centre).normalized(), hold_radius ? 0 : 1;
      normal += gradient * gradient.transpose();
      descent += gradient * distance_to(circle, point);
    }
    Vec3 change = normal.inverse() * descent;
    change *= std::min(1.0, 0.3 * circle.radius / (change.norm() + 1e-300));
    circle.centre += change.head<2>();
    circle.radius += change.z();
  }
  return circle;
}

}  // namespace arcfpm
