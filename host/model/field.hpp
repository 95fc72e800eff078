#pragma once

#include <numbers>
#include <optional>

#include "model/pupil_field.hpp"
#include "solver/tile_iteration.hpp"
#include "support/finding.hpp"

namespace arcfpm {

/// What the tiles of a stack have in common besides the instrument. Given both, each tile is solved alone.
struct Field {
  /// By frame, as in FramePrior.
  std::vector<float> gains;
  std::vector<float> stray;
  /// What adds to the instrument's pupil.
  PupilField focus{};
  /// The way, in camera pixels, that a specimen creeps at a steady speed from the first frame to the last.
  /// The image shows it where it was halfway.
  Vec2 drift = Vec2::Zero();
};

/// From -0.5 for the first of a stack's frames to 0.5 for the last.
inline double frame_time(int frame, int frames) { return frames > 1 ? frame / (frames - 1.0) - 0.5 : 0; }

/// Shows a frame's specimen displaced by some camera pixels, in a problem of `side` of them.
inline void displace(FramePrior& frame, const Vec2& pixels, int side) {
  frame.move_x = static_cast<float>(2 * std::numbers::pi * pixels.x() / side);
  frame.move_y = static_cast<float>(2 * std::numbers::pi * pixels.y() / side);
}

/// What the probes say of the image that a stack will give.
struct StackQuality {
  /// The share of held-out frames' contrast that is not predicted. Absent if they show nothing but noise.
  std::optional<double> prediction_error{};
  double resolution_m = 0;
  /// The probes' own relative misfit, against which other tiles' can be judged.
  double probe_misfit = 0;
  /// What else speaks against the image.
  std::vector<Finding> doubts{};
  /// How many times more of it the residuals show than by chance.
  double parallax = 0;
};

/// What a solved tile's own residuals and image say of it. Residuals are RMS amplitudes beyond the noise.
struct TileEvidence {
  /// By cell; empty if it was not solved by passes.
  std::vector<float> residuals{};
  /// The cells that show any detail, those that pass next to no light, and those where dust took most frames
  /// of some frequency.
  CellSet specimen = 0;
  CellSet dark = 0;
  CellSet dusty = 0;
  /// Of the frames well within the pupil, against the contrast of the image's amplitude and their noise,
  /// which is 0 if there are none.
  double bright_residual = 0;
  double contrast = 0;
  double noise = 0;
  /// What the arcs leave in the block that gave its slow phase, beyond what the other frames do.
  double arc_residual = 0;
};

}  // namespace arcfpm
