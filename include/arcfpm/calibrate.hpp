#pragma once

#include <map>
#include <string>

#include "arcfpm/dataset.hpp"
#include "arcfpm/job.hpp"
#include "arcfpm/pose.hpp"

namespace arcfpm {

enum class CalibrationMethod {
  automatic,  ///< The Fresnel edge fitted to all arcs at once; `spectrum` where there are none.
  circles,    ///< A circle per arc, then the board.
  spectrum,   ///< The pupil's circles in the spectra of brightfield frames.
  annealing,  ///< SC-FPM: each LED is moved at random during a reconstruction.
};

/// How deep a specimen is, as the focus drive of a dry objective measures it. By default it is thin.
struct Depth {
  double um = 0;
  /// Find it in the frames instead.
  bool is_automatic = false;

  [[nodiscard]] bool is_thin() const { return um == 0 && !is_automatic; }
};

struct CalibrationOptions {
  CalibrationMethod method = CalibrationMethod::automatic;
  /// Parameters held at a value, by their names in Pose: {"height_mm", 92}. "objective_na" holds the NA.
  std::map<std::string, double> fixed{};
  /// Take the solution that is turned by 180 degrees from the one nearest to the stated layout.
  bool flip = false;
  /// The frames to read the pose from. Position 0 gives way to a field with clearly more detail.
  int channel = 0;
  int position = 0;
  unsigned seed = 0;
  /// Where calibrate() solves its probes. A reconstruction uses its own.
  BackendChoice backend = BackendChoice::automatic;
  /// Probes are solved in layers over this depth, and so is the image of a reconstruction, whatever its pose.
  Depth depth = Depth();
};

/// The board where the data set says it is, under a telecentric objective.
Pose nominal_pose(const DatasetInfo& info);

/// Throws CalibrationError if the frames do not reveal the pose.
PoseEstimate calibrate(const Dataset& dataset, const CalibrationOptions& options = {}, const Job& job = {});

}  // namespace arcfpm
