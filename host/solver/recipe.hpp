#pragma once

#include <string>
#include <vector>

namespace arcfpm {

/// The steps of the algorithm. docs/method.md says what each does and what it buys.
struct Recipe {
  bool fractional_shifts = true;
  bool curvature = true;
  bool pixel_response = true;
  bool boundary_frames = true;
  bool momentum = true;
  bool step_control = true;
  bool led_gains = true;
  bool stray_light = true;
  bool focus_search = true;
  bool pupil_zernike = true;
  bool phase_ramps = true;
  bool slow_phase = true;
  bool glass_levelling = true;
  bool tile_focus = true;
  bool relief = true;
  bool drift = true;
  bool inner_passes = true;
  bool inward_passes = true;
  bool frame_weights = true;
  bool silent_frames = true;
  bool bare_glass = true;
  bool dust = true;
  bool frame_order = true;
  /// The baseline's pupil update.
  bool sequential_pupil = false;
};

Recipe baseline_recipe();
/// Throws InputError for an unknown name.
Recipe without_steps(Recipe recipe, const std::vector<std::string>& names);

}  // namespace arcfpm
