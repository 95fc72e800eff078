#pragma once

// Light that falls off across every field alike. Where fields overlap, they show the same specimen in
// different parts of the camera, so their ratio holds the shading alone.

#include "stitch/field_image.hpp"

namespace arcfpm {

/// Two fields' coarse maps of power, on one scale.
struct SharedView {
  cv::Mat1f first, second;
  /// Of the second in the first, as a share of the field's sides.
  Vec2 offset;

  /// Calls visit(place in the first, place in the second, logarithm of their ratio) wherever both have light.
  /// Places are shares of the field's sides.
  void for_each_ratio(const std::function<void(const Vec2&, const Vec2&, double)>& visit) const;
};

class Shading {
 public:
  Shading() = default;
  /// Stays even unless the overlaps agree on a smooth shading that would show.
  Shading(int overlaps, const std::function<SharedView(int)>& view_of, const cv::Size& field);

  /// The share of the light that is lost where it is dimmest.
  [[nodiscard]] double depth() const { return depth_; }
  /// `origin` is the image's first pixel within its field.
  void remove(ComplexImage& image, const cv::Point& origin) const;

 private:
  using Terms = Eigen::Matrix<double, 6, 1>;
  /// At shares of the field's sides.
  [[nodiscard]] Terms terms(const Vec2& place) const;

  cv::Size field_;
  /// Of the power's logarithm, and its highest value.
  Terms coefficients_ = Terms::Zero();
  double top_ = 0;
  double depth_ = 0;
};

}  // namespace arcfpm
