#pragma once

#include "model/pupil_field.hpp"
#include "optics/illumination.hpp"

namespace arcfpm {

/// All that belongs to the microscope, in one colour. It is learned once, and serves every field.
struct Instrument {
  /// The pose, the NA and each LED's offset.
  Illumination light;
  /// The standard deviation, in NA, of what blurs the arcs; 0 if there are none.
  double source_blur = 0;
  /// By LED, besides its falloff.
  std::vector<double> brightness = std::vector<double>(light.led_count(), 1);
  /// In focus on the axis.
  PupilField pupil{};
};

/// Whether an estimate holds more than geometry for a microscope's colour.
bool has_instrument(const PoseEstimate& estimate, const Microscope& stated);
/// All that an estimate holds for a microscope.
Instrument instrument_of(const PoseEstimate& estimate, const Microscope& stated);
/// Gives an estimate the record of an instrument that has its pose and NA. If it lists offsets, it gets all
/// of them.
void keep_instrument(const Instrument& instrument, PoseEstimate& estimate);

}  // namespace arcfpm
