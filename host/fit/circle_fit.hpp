#pragma once

#include <optional>

#include "optics/geometry.hpp"

namespace arcfpm {

struct Circle {
  Vec2 centre = Vec2::Zero();
  double radius = 0;
};

/// The circle through three random points that most points lie within `tolerance` of.
std::optional<Circle> ransac_circle(const std::vector<Vec2>& points, double tolerance, unsigned seed);
std::vector<Vec2> points_near(const Circle& circle, std::vector<Vec2> points, double tolerance);
/// Geometric least squares from a nearby circle.
Circle refine_circle(const std::vector<Vec2>& points, Circle circle, bool hold_radius);

}  // namespace arcfpm
