#pragma once

#include <functional>
#include <opencv2/core.hpp>

#include "optics/geometry.hpp"
#include "solver/shape.hpp"
#include "support/numbers.hpp"

namespace arcfpm {

/// What registration needs of a field's image.
struct FieldView {
  cv::Size size;
  /// From any thread.
  std::function<ComplexImage(const cv::Rect& area)> render;
  /// The share of it that is not bare glass.
  double covered = 1;

  [[nodiscard]] cv::Rect area() const { return {{0, 0}, size}; }
};

inline cv::Point rounded(const Vec2& point) { return {round_to_int(point.x()), round_to_int(point.y())}; }
inline Vec2 vector_of(const cv::Point& point) { return {point.x, point.y}; }
inline cv::Rect grown(const cv::Rect& area, int by) {
  return {area.x - by, area.y - by, area.width + 2 * by, area.height + 2 * by};
}

}  // namespace arcfpm
