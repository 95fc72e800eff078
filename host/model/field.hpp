#pragma once

#include <numbers>
#include <optional>
#include <string>

#include "model/pupil_field.hpp"
#include "solver/tile_iteration.hpp"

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
  std::vector<std::string> doubts{};
};

}  // namespace arcfpm
