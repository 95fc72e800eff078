#pragma once

#include <span>

#include "optics/geometry.hpp"

namespace arcfpm {

/// How much brighter one field shows what it shares with another.
struct BrightnessStep {
  int first, second;
  /// Of the second in the first, as a share of the field's sides.
  Vec2 offset;
  /// The logarithm of the first's power over the second's.
  double log_ratio;
};

/// The logarithm of the light that each field got. Most are taken to have got the same, 0, so what all steps
/// in one direction have in common is left to the shading.
std::vector<double> log_light_of(int fields, std::span<const BrightnessStep> steps);

}  // namespace arcfpm
