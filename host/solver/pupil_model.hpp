#pragma once

#include <Eigen/Core>

#include "optics/zernike.hpp"
#include "solver/contract.hpp"

namespace arcfpm {

/// Goes between aberrations, in radians, and the sampled pupils of a back end.
class PupilModel {
 public:
  explicit PupilModel(const TileSizes& size);

  [[nodiscard]] Pupil sample(const ZernikeVector& aberration) const;
  /// The change of the low orders that a pooled pass asks for. Piston and tilt stay zero: a tilt would only
  /// shift the tile against its neighbours. What was `learned` so far is shrunk towards zero, the more the
  /// larger the `misfit`, so that terms which the specimen cannot show (it may be all parallel bars) do not
  /// drift.
  [[nodiscard]] ZernikeVector low_order_step(const TilePass& pass, const ZernikeVector& learned,
                                             double misfit, bool focus_alone) const;
  /// How much a pooled pass knows about the pupil: about 0 on empty glass.
  [[nodiscard]] double information(const TilePass& pass) const;

 private:
  [[nodiscard]] Eigen::ArrayXf scattered_power(const TilePass& pass) const;

  TileSizes size_;
  /// One row per pixel of the window.
  Eigen::MatrixXf basis_;
};

}  // namespace arcfpm
