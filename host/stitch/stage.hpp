#pragma once

// What the overlaps say about the stage: its axes against the camera's, and how far it errs.

#include <span>
#include <string>

#include "stitch/overlap.hpp"

namespace arcfpm {

/// Two fields that may overlap.
struct FieldPair {
  int first, second;
  /// From the first to the second, as the stage reads it, in pixels.
  Vec2 step;
  Overlap overlap = Overlap();
};

/// The logarithm of the sum of the exponentials.
double log_sum(std::span<const double> logarithms);

class Stage {
 public:
  /// In one of eight orientations: bit 2 swaps x and y first; then bit 0 reverses x, and bit 1 y. It is known
  /// only to be within the search's reach.
  Stage(int orientation, const SearchScale& scale);

  [[nodiscard]] Vec2 in_camera(const Vec2& reading) const { return axes_ * reading; }
  /// Learns the size of its errors. Returns the evidence that the pairs give for these axes.
  double learn_errors(std::span<const FieldPair> pairs);
  /// Learns its small turn and stretch from steps and the offsets that were found for them.
  void learn_axes(std::span<const std::pair<Vec2, Vec2>> measured);

  /// The logarithm of the chance that a step misses by that, within one binned pixel.
  [[nodiscard]] double log_chance(const Vec2& miss) const;
  /// Overlap::bare_likelihood() under its errors.
  [[nodiscard]] double bare_likelihood(const Overlap& overlap, const Vec2& expected) const;
  /// The chance that a step misses by more than that.
  [[nodiscard]] double chance_beyond(double distance) const;
  /// Like "the stage's x runs along the frames' -y, and its y along their +x"; empty if they are the frames'.
  [[nodiscard]] std::string description() const;

 private:
  [[nodiscard]] double log_chance(const Vec2& miss, double sigma) const;

  Eigen::Matrix2d nominal_, axes_;
  SearchScale scale_;
  /// The standard deviations that a step may have along each axis, rising, and the chance of each.
  std::vector<double> sigmas_, weights_;
};

}  // namespace arcfpm
