#pragma once

#include "refine/probes.hpp"

namespace arcfpm {

/// How the geometry and the drift ended. They go on moving where the model does not suit the frames.
enum class Ending {
  at_rest,
  slowing,  ///< The last step was a small part of the first.
  moving,
  diverged,  ///< It was longer than the first.
};

/// In an estimate's quality: how far the LEDs stray from the board, RMS.
inline constexpr const char* kLedScatterKey = "led_offsets_rms_mm";

struct Refined {
  Instrument instrument;
  /// With the instrument's pose, and the offsets if the LEDs stray enough to matter.
  PoseEstimate estimate;
  /// As in Field.
  Vec2 drift = Vec2::Zero();
  /// The probes' places, with their pupils and foci.
  std::vector<ProbeSite> sites{};
  Ending ending = Ending::at_rest;
};

/// Solves the probes and moves the instrument to suit them, pass by pass: its pupil, its LEDs' brightness and
/// offsets, and the pose within the uncertainty of `board`. Then the arcs give the source's blur.
Refined refine(const Scene& scene, const BoardEstimate& board);

/// For probes that cannot be trusted with the geometry or a drift. Only the arcs move any LED.
Refined refine_with_board_held(Scene scene, const BoardEstimate& board);

/// The same with all geometry held.
Refined refine_optics(const Scene& scene, const PoseEstimate& given);

/// The pupil and the drift alone, from an instrument's own. A drift that does not settle is none.
Refined refine_pupil(const Scene& scene, const Instrument& instrument);

}  // namespace arcfpm
