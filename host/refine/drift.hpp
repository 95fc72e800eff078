#pragma once

// If the LEDs are scanned row by row, a frame's displacement is a linear function of its wave vector. The
// symmetric part of that function gives exactly the frames of a still specimen that is astigmatic, under
// a pupil that is too. So the misfit shows only the drift across the slow axis of the scan. The rest shows in
// the image.

#include "refine/probes.hpp"

namespace arcfpm {

/// What probes say of a drift, as in Field, beyond that which they were given.
class DriftModel {
 public:
  /// The probes must outlive it.
  DriftModel(Probes& probes, const Illumination& light);

  /// In camera pixels: a drift of less leaves no trace in the image.
  [[nodiscard]] double harmless() const;
  /// After a pass that differentiates: the Gauss-Newton step that the frames ask for.
  [[nodiscard]] Vec2 step() const;
  /// Moves the frames of a solve by `given`, and by that part of `further` which nothing else can take up.
  void apply(const Vec2& given, const Vec2& further) const;
  /// After a solve: `further`, with the drift added that makes the images astigmatic. Unless it is known
  /// that the specimen `drifts`, that must be clear.
  [[nodiscard]] Vec2 with_hidden_part(const Vec2& further, bool drifts) const;
  /// What the probes' pupils lack for having taken up the other part.
  [[nodiscard]] ZernikeVector owed_to_pupil(const Vec2& further) const;

 private:
  /// The displacement per wave vector that an astigmatic specimen would give as well.
  [[nodiscard]] Eigen::Matrix2d astigmatism(const Vec2& drift) const;
  /// What takes a drift to the rest of a frame's displacement.
  [[nodiscard]] Eigen::Matrix2d visible(int frame) const;

  Probes* probes_;
  double cutoff_;
  /// By frame, in cycles per camera pixel.
  std::vector<Vec2> wave_vectors_;
  /// The plane that fits the frames' times over their wave vectors.
  Vec2 slope_;
  double start_;
  /// It explains most of the times, as it does not for a spiral or for rings.
  bool by_rows_;
};

}  // namespace arcfpm
