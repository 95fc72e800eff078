#pragma once

#include "arcfpm/calibrate.hpp"
#include "calibration/board_fit.hpp"
#include "solver/batch_solver.hpp"
#include "tiles/tile_factory.hpp"

namespace arcfpm {

/// Frames further out add more time to a trial than evidence.
inline constexpr int kTrialFrames = 120;

/// Texture counts, and so does nearness to the axis, where an unknown entrance pupil does no harm.
cv::Rect trial_area(const Survey& survey, const Microscope& microscope);

/// One well-textured tile, solved on the CPU to see how well a pose explains the frames.
class TrialTile {
 public:
  /// By default on trial_area().
  TrialTile(const Stack& stack, const Survey& survey, const Illumination& light, Run& run,
            const cv::Rect& tile = {}, std::optional<double> edge_blur = {});

  /// Finds the pupil, the LEDs' gains and any drift. Returns the relative misfit.
  double learn(int passes = 0);
  /// Takes a pupil, and ignores as much of the tile's border as it spoils.
  void adopt(const Aberration& aberration);
  /// Solves with a pose's wave vectors, going on with the pupil and the gains. Returns the relative misfit.
  double settle(const Pose& pose, int passes);
  /// After settle(): the logarithm of each solved frame's relative misfit. Empty if the tile diverged.
  [[nodiscard]] const std::vector<double>& log_misfits() const { return log_misfits_; }
  /// After settle(): each inner frame's misfit, at its best gain, with its modes moved to `shifts`.
  std::vector<double> frame_misfits(const std::vector<Vec2>& shifts);
  /// After settle(): where each inner frame's LEDs make its misfit least, with weights up to 1.
  std::vector<Direction> best_directions();
  /// In pixels of the spectrum, in the order of the problem's modes.
  [[nodiscard]] std::vector<Vec2> shifts() const;
  /// An LED's wave vector under another pose.
  [[nodiscard]] Vec2 shift(const Pose& pose, int led) const;
  [[nodiscard]] Direction direction(int mode, const Vec2& shift) const;
  /// Leaves out, in both tiles, the frames that either cannot use in full, so that their misfits compare.
  void share_frames_with(TrialTile& other);
  /// Leaves out all but the frames nearest to the axis.
  void keep_inner_frames(int count);

  [[nodiscard]] TileProblem& problem() { return solver.problems()[0]; }

  const TileFactory factory;
  const cv::Rect area;
  const double pixels_per_na;
  const TileShape shape;
  const std::unique_ptr<Backend> backend;
  BatchSolver solver;

 private:
  /// Limited to what the tile's spectrum has room for.
  [[nodiscard]] Vec2 within_spectrum(const Vec2& shift) const;
  void move(Mode& mode, const Vec2& shift) const;
  /// Of the LEDs that have one place among their frames' modes.
  void add_best_directions(int place, const std::vector<double>& middle, std::vector<Direction>& directions);

  int inner_frames_ = shape.size.frames;
  std::vector<double> log_misfits_;
};

/// The misfits of two poses on the same frames, each with the pupil that suits it.
std::array<double, 2> compare_poses(const Stack& stack, const Survey& survey,
                                    const std::array<Illumination, 2>& lights, Run& run);

/// Moves the board, within the estimate's uncertainty, to where the frames fit a trial tile's spectrum best.
/// Frames outside the pupil tell the tilt far better than arcs do.
PoseEstimate refined_on_tile(const Stack& stack, const Survey& survey, const Microscope& microscope,
                             const BoardEstimate& estimate, Run& run);

/// Gives `estimate`, whose light is `light`, each LED's offset from the rigid board if several tiles agree on
/// any.
void find_led_offsets(const Stack& stack, const Survey& survey, const Illumination& light,
                      PoseEstimate& estimate, Run& run);

/// SC-FPM (Pan et al., as Zheng et al. describe it): simulated annealing of each LED's wave vector during a
/// reconstruction, regressed on the shift, the rotation and the height.
PoseEstimate pose_from_annealing(const Stack& stack, const Survey& survey, const Microscope& microscope,
                                 const CalibrationOptions& options, Run& run);

}  // namespace arcfpm
