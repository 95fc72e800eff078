#pragma once

#include "optics/illumination.hpp"

namespace arcfpm {

inline constexpr int kMostLayers = 101;

/// The layers that a specimen is solved in, around each tile's focus. They are the same for all channels.
struct Layering {
  /// Odd.
  int count = 1;
  double spacing_mm = 0;
  /// Of the medium that lengths refer to.
  double index = 1;

  [[nodiscard]] bool is_thin() const { return count == 1; }
  [[nodiscard]] double depth_mm() const { return (count - 1) * spacing_mm; }
  /// The fewest of the same spacing that cover a depth, within the limit.
  [[nodiscard]] Layering covering(double depth_mm) const;
  /// As many, with the outer ones that far apart, unless that would halve the spacing.
  [[nodiscard]] Layering spanning(double depth_mm) const;
};

/// That of the shortest wavelength, which sets the sizes for all.
int finest_channel(const DatasetInfo& info);

/// One layer, with the spacing that the stated optics can tell apart.
Layering natural_layering(const DatasetInfo& info);
/// With its outer layers that far apart. Throws InputError if that takes too many.
Layering layering_over(const DatasetInfo& info, double depth_mm);

/// Over a depth, and as much further apart than `layering`'s as the inner frames alone allow.
Layering inner_layering(const Layering& layering, const Illumination& light, double depth_mm);

/// In a layering's medium: the distance from focus that a coefficient of defocus stands for.
double distance_mm(const Layering& layering, const Illumination& light, double defocus);

}  // namespace arcfpm
