#pragma once

// Separately solved pieces each have an arbitrary phase. This finds the planes that make them agree.

#include <opencv2/core.hpp>

#include "optics/geometry.hpp"
#include "solver/shape.hpp"

namespace arcfpm {

/// Where two pieces overlap: the sum of first * conj(second) around a point.
struct PhaseLink {
  int first, second;
  Vec2 point;
  std::complex<double> product;
};

/// The phase to add to a piece.
struct PhasePlane {
  double offset = 0;
  Vec2 slope = Vec2::Zero();
  Vec2 centre = Vec2::Zero();

  /// Multiplies an image whose first pixel is at `origin` by the plane's phase factor.
  void apply(ComplexImage& image, const cv::Point& origin) const;
};

/// Links from two views of the same pixels, whose first is at `origin`: a few along the overlap.
std::vector<PhaseLink> link_overlap(int first, int second, const ComplexImage& a, const ComplexImage& b,
                                    const cv::Point& origin);

/// Least squares over all links. `size` is a piece's side in pixels; slopes stay zero unless `ramps`.
std::vector<PhasePlane> solve_phases(const std::vector<Vec2>& centres, double size,
                                     const std::vector<PhaseLink>& links, bool ramps);

}  // namespace arcfpm
