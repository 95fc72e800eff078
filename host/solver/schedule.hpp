#pragma once

// Which frames a tile's passes take, and at what steps. Phase of middle periods converges slowly, but only
// the inner frames hold it, so these come first and alone. Two passes over all frames then extend the
// spectrum, and passes of shrinking steps average the frames' noise. Frames of several LEDs need many passes
// in between, in which the darkfield ones take turns.

#include <array>
#include <optional>
#include <vector>

#include "solver/recipe.hpp"

namespace arcfpm {

enum class PupilLearning { none, focus, low_orders };

struct SolvePlan {
  Recipe recipe{};
  /// Exactly this many passes over all frames; 0 leaves all numbers to the image's change.
  int passes = 0;
  PupilLearning pupil = PupilLearning::none;
  /// The first and the last of the passes over all frames, counted from 1, that give their modes' gradients.
  std::array<int, 2> differentiated{};
  /// How many of a fixed number of passes shrink the step; by default half of them, and at most five.
  std::optional<int> cooling{};
  /// Passes over the inner frames that go before a fixed number.
  int inner_passes = 0;
};

/// What a tile's schedule depends on besides its plan.
struct TileTraits {
  /// Its first guess has the slow and middle periods already.
  bool started = false;
  /// Frames have several LEDs, which take many passes to tell apart.
  bool multiplexed = false;
  /// It has diverged before.
  bool cautious = false;
  /// As in TileProblem.
  int redundancy = 1;
  /// Several take some passes to draw their own detail from each other.
  int layers = 1;
};

enum class PassStage { inner, hot, cooling, done };

struct ScheduledPass {
  PassStage stage = PassStage::inner;
  float step = 1;
  float darkfield_step = 1;
  float momentum = 0;
  bool inwards = false;
  /// The frames that are not inner ones take turns: each is in one of so many passes.
  int turns = 1;
  bool is_last = false;
  /// Afterwards, what is out of focus in each layer is dimmed.
  bool dims_blurred = false;
  /// As in TilePass.
  bool remembers = true;
  bool measures_change = true;
};

class Schedule {
 public:
  Schedule(const SolvePlan& plan, const TileTraits& traits);

  [[nodiscard]] ScheduledPass pass() const;
  /// Takes the RMS by which that pass has changed the image, in amplitudes of clear glass, and its misfit.
  void advance(double change, double misfit, bool pupil_moves);
  [[nodiscard]] int passes_made() const { return made_; }
  /// In a tile's few passes, what a darkfield frame still lacks of its detail would pass for a wrong gain.
  [[nodiscard]] bool settles_darkfield() const { return plan_.passes > 0 || length_of(PassStage::hot) > 2; }

 private:
  [[nodiscard]] int turns() const;
  [[nodiscard]] ScheduledPass hot_pass() const;
  [[nodiscard]] ScheduledPass cooling_pass() const;
  [[nodiscard]] bool misfit_is_flat() const;
  [[nodiscard]] bool stage_is_over(double change, bool pupil_moves) const;
  [[nodiscard]] int length_of(PassStage stage) const;
  void enter(PassStage stage);

  SolvePlan plan_;
  TileTraits traits_;
  PassStage stage_ = PassStage::inner;
  /// In this stage, and in all.
  int index_ = 0;
  int made_ = 0;
  /// Its passes, and its first step over its last.
  int cooling_ = 2;
  int averaging_ = 2;
  double last_change_ = 0;
  std::vector<double> misfits_;
};

}  // namespace arcfpm
