#pragma once

#include <filesystem>
#include <string>

#include "arcfpm/dataset.hpp"
#include "arcfpm/pose.hpp"

namespace arcfpm {

enum class Specimen { tissue, target, cells, smear };

struct SimulationOptions {
  /// The microscope as its user would state it. Channels and stage positions are simulated too.
  DatasetInfo microscope = DatasetInfo();
  /// Where the board really is.
  Pose pose{};
  Specimen specimen = Specimen::tissue;
  /// The share of the field that tissue or cells cover, and the share that is opaque.
  double coverage = 0.7;
  double opaque = 0;
  double defocus_um = 0;
  /// Radians at the pupil's rim.
  double astigmatism_rad = 0;
  double coma_rad = 0;
  /// The side of an LED's emitting square.
  double led_size_mm = 0.15;
  /// Relative standard deviation of the LEDs' brightness.
  double led_spread = 0.05;
  /// Standard deviation of the stage's real positions about its readings.
  double stage_error_um = 0;
  /// Per pixel of clear glass in brightfield. One photon is one count. 0 turns all noise off.
  double photons = 20000;
  double read_noise = 2;
  double dark_level = 100;
  unsigned seed = 0;
  /// The specimen's way from the first frame to the last. The truth shows it halfway.
  double drift_x_um = 0;
  double drift_y_um = 0;
  /// How far the section rises and falls from its mean plane, in waves of 120 wavelengths over the NA.
  double relief_um = 0;
  /// The cells lie in slices over this depth, and scatter each other's light. The truth is their product.
  double depth_um = 0;
};

/// A ready microscope with its board in place: "demo", "slide", "paper-crop" or "paper-binned".
SimulationOptions simulation_preset(const std::string& name);

/// Writes whole frames by scalar wave optics, with the specimen and the pose under /truth.
void simulate(const SimulationOptions& options, const std::filesystem::path& output, bool overwrite = false,
              const Job& job = {});

}  // namespace arcfpm
