#pragma once

// What the model gets wrong about the arcs turns into broad blobs of phase. Bare glass shows them, since it
// is known to be flat.

#include "stitch/phase_graph.hpp"

namespace arcfpm {

/// In wavelengths over the NA: the side of the cells that a field is summed in, and the period from which on
/// smooth phase is taken for an error.
inline constexpr double kLevelCell = 1;
inline constexpr double kLevelledPeriod = 30;

/// Means over cells of the complex image, and of its squared modulus.
struct CellMeans {
  ComplexImage field;
  cv::Mat1f power;
};

/// A smooth phase that, taken from a field, leaves its glass flat and at zero.
class GlassLevel {
 public:
  GlassLevel() = default;
  /// Cells are `cell` pixels wide.
  GlassLevel(const CellMeans& means, int cell);

  /// Takes it from an image whose first pixel is at `origin`.
  void remove(ComplexImage& image, const cv::Point& origin) const;
  /// The share of the field that is bare glass.
  [[nodiscard]] double glass_share() const { return glass_share_; }

 private:
  /// Of a quadratic B-spline, whose knots are `spacing_` pixels apart.
  cv::Mat1d coefficients_;
  double spacing_ = 1;
  double glass_share_ = 0;
};

}  // namespace arcfpm
