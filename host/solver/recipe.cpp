#include "solver/recipe.hpp"

#include <algorithm>
#include <array>

#include "support/fail.hpp"
#include "support/text.hpp"

namespace arcfpm {
namespace {

constexpr std::array<std::pair<const char*, bool Recipe::*>, 23> kSteps{{
    {"fractional-shifts", &Recipe::fractional_shifts},
    {"curvature", &Recipe::curvature},
    {"pixel-response", &Recipe::pixel_response},
    {"boundary-frames", &Recipe::boundary_frames},
    {"momentum", &Recipe::momentum},
    {"step-control", &Recipe::step_control},
    {"inner-passes", &Recipe::inner_passes},
    {"inward-passes", &Recipe::inward_passes},
    {"frame-weights", &Recipe::frame_weights},
    {"silent-frames", &Recipe::silent_frames},
    {"bare-glass", &Recipe::bare_glass},
    {"dust", &Recipe::dust},
    {"frame-order", &Recipe::frame_order},
    {"led-gains", &Recipe::led_gains},
    {"stray-light", &Recipe::stray_light},
    {"focus-search", &Recipe::focus_search},
    {"pupil-zernike", &Recipe::pupil_zernike},
    {"phase-ramps", &Recipe::phase_ramps},
    {"slow-phase", &Recipe::slow_phase},
    {"tile-focus", &Recipe::tile_focus},
    {"relief", &Recipe::relief},
    {"drift", &Recipe::drift},
    {"glass-levelling", &Recipe::glass_levelling},
}};
/// Steps of earlier releases, which may still be named.
constexpr std::array kRetiredSteps{"pupil-pixels"};

}  // namespace

Recipe baseline_recipe() {
  Recipe recipe;
  for (const auto& [name, step] : kSteps) recipe.*step = false;
  recipe.step_control = recipe.sequential_pupil = true;
  return recipe;
}

Recipe without_steps(Recipe recipe, const std::vector<std::string>& names) {
  for (const std::string& wanted : names) {
    if (std::ranges::find(kRetiredSteps, wanted) != kRetiredSteps.end()) continue;
    std::vector<std::string> others;
    for (const auto& [name, step] : kSteps) {
      if (name == wanted) {
        recipe.*step = false;
      } else {
        others.emplace_back(name);
      }
    }
    if (others.size() == kSteps.size())
      fail("the algorithm has no step '{}'; {}", wanted, suggestion(wanted, others));
  }
  return recipe;
}

}  // namespace arcfpm
