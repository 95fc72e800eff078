#pragma once

#include <array>
#include <numbers>

#include "solver/pupil_model.hpp"
#include "solver/schedule.hpp"

namespace arcfpm {

enum class Lighting { brightfield, boundary, darkfield };
enum class FrameUse { solve, measure, skip };

/// What the algorithm knows of one frame in one tile. Intensities are in the units of FrameInput's result.
struct FramePrior {
  /// Its number in the stack, which is its LED's unless it has several.
  int number = 0;
  Lighting lighting = Lighting::darkfield;
  FrameUse use = FrameUse::solve;
  float gain = 1;
  /// What FrameInput adds so that noise is not clipped at zero, and the light that the specimen did not
  /// scatter.
  float pedestal = 0;
  float stray = 0;
  float notch = 0;
  /// How far this frame is trusted for the tile's overall brightness.
  float anchor = 0;
  /// As in FrameControl.
  float ceiling = HUGE_VALF;
  float move_x = 0;
  float move_y = 0;
  /// It holds phase of middle periods, and takes part in the passes over the inner frames.
  bool inner = true;
  /// Light from the pupil's edge, which a tile cannot model well, is a large part of its misfit.
  bool is_near_edge = false;
  /// Where dust glints.
  CellSet ignored = 0;
};

/// The outer frames are dealt into so many sets. The golden ratio spreads each set evenly over the board,
/// however its LEDs are numbered.
inline bool has_turn(const FramePrior& frame, int turn, int sets) {
  return frame.inner ||
         static_cast<int>(sets * std::fmod(frame.number * std::numbers::phi, 1)) == turn % sets;
}

/// As in FrameControl.
inline float background_of(const FramePrior& frame) {
  return (frame.pedestal + frame.stray) * (frame.gain * frame.gain);
}

/// The share of a frame's model that is the specimen's light: only that says anything about its gain.
inline double signal_share(const FramePrior& frame, const FrameSums& sums) {
  return std::clamp(1 - double{background_of(frame)} * std::sqrt(sums.inverse_power / sums.power), 0.0, 1.0);
}

struct TileProblem {
  TileInput input;
  std::vector<FramePrior> frames;
  ZernikeVector aberration = ZernikeVector::Zero();
  /// As in TilePass.
  std::vector<Mode> modes{};
  /// Each mode's LED, or -1.
  std::vector<int> mode_leds{};
  /// Frames have several LEDs, which take longer to tell apart.
  bool multiplexed = false;
  /// Boundary frames are not masked, and have the modes of an extended source.
  bool models_arcs = false;
  /// The outer frames could be dealt into so many sets, of which each leaves no frequency in doubt.
  int redundancy = 1;
  /// What a boundary frame gets, unless it has to stand in for bright ones.
  float notch = 0;
};

inline constexpr int kMultiplexedEffort = 3;
/// What multiplies every usual number of passes.
inline int effort(const TileProblem& problem) { return problem.multiplexed ? kMultiplexedEffort : 1; }

/// How many are read: up to the last that is not skipped.
inline int frames_needed(const TileProblem& problem) {
  int count = static_cast<int>(problem.frames.size());
  while (count > 0 && problem.frames[count - 1].use == FrameUse::skip) --count;
  return count;
}

inline void keep_first_frames(TileProblem& problem, int count) {
  problem.modes.resize(problem.modes.size() / problem.frames.size() * count);
  problem.mode_leds.resize(problem.modes.size());
  problem.frames.resize(count);
  problem.input.frames.resize(count);
}

/// What a tile learns for itself once the pupil over the field is known.
inline PupilLearning tile_learning(const Recipe& recipe) {
  return recipe.tile_focus && recipe.pupil_zernike ? PupilLearning::focus : PupilLearning::none;
}

enum class TileStatus { converged, retried, failed, empty };

struct TileOutcome {
  TileStatus status = TileStatus::converged;
  /// The misfit over the modelled power, by pass.
  std::vector<float> history;
  /// The priors with what was learned, and each frame's sums in the last pass.
  std::vector<FramePrior> frames;
  std::vector<FrameSums> sums;
  std::vector<CellSums> cells;
  std::vector<Mode> modes;
  ZernikeVector aberration = ZernikeVector::Zero();
  std::vector<Complex> pupil;
  double pupil_information = 0;
  /// In radians RMS: a defocus that the cells' misfits have, and the image has not.
  double spare_defocus = 0;
  long long updates = 0;
  /// If there are several.
  LayerSpectra layers;
};

/// The algorithm for one tile: decides each pass from the sums of the one before.
class TileIteration {
 public:
  TileIteration(const TileProblem& problem, const SolvePlan& plan, const TileShape& shape,
                const PupilModel& model);

  /// The next pass, which is inactive once the tile is done, and while it `waits`.
  TilePass& next_pass(bool waits = false);
  /// Takes in the pass that the back end has just made.
  void absorb();
  [[nodiscard]] bool done() const {
    return outcome_.status == TileStatus::failed || now_.stage == PassStage::done;
  }
  [[nodiscard]] bool is_inner() const { return !done() && now_.stage == PassStage::inner; }
  /// Over all frames.
  [[nodiscard]] int passes() const { return passes_; }
  [[nodiscard]] TileOutcome outcome() const;
  [[nodiscard]] const TilePass& last_pass() const { return pass_; }
  /// What the next pass will use. The modes' shifts and the frames' moves may be changed between passes.
  [[nodiscard]] std::vector<Mode>& modes() { return outcome_.modes; }
  [[nodiscard]] std::vector<FramePrior>& frames() { return outcome_.frames; }

 private:
  void start();
  [[nodiscard]] bool cautious() const { return outcome_.status != TileStatus::converged; }
  [[nodiscard]] bool follows_arcs() const;
  [[nodiscard]] bool learns_pupil() const;
  [[nodiscard]] bool has_diverged(double error) const;
  /// Returns whether there are new ones.
  bool screen_glints();
  void weigh_steps();
  /// The highest frequency of the layers that the pass is to hand back.
  [[nodiscard]] int reach() const;
  [[nodiscard]] bool shares_out_start() const;
  void sort_out_layers();
  void learn_levels();
  /// Returns how far it moves, in radians RMS.
  double learn_pupil(double error);

  const TileProblem* problem_;
  SolvePlan plan_;
  const TileShape* shape_;
  const PupilModel* model_;
  std::optional<Schedule> schedule_;
  ScheduledPass now_;
  int passes_ = 0;
  /// How often the tile has started again for dust.
  int screenings_ = 0;
  /// By frame, once the cooling has begun.
  std::vector<float> step_factors_;
  TilePass pass_;
  TileOutcome outcome_;
  ZernikeVector pupil_velocity_ = ZernikeVector::Zero();
  /// The last pass's request, and the share of the next that is granted.
  ZernikeVector pupil_request_ = ZernikeVector::Zero();
  double pupil_trust_ = 1;
};

}  // namespace arcfpm
