#pragma once

#include <filesystem>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "arcfpm/calibrate.hpp"
#include "arcfpm/result.hpp"

namespace arcfpm {

enum class Algorithm {
  standard,
  baseline,  ///< The textbook sequential update of spectrum and pupil, with nothing learned or shared.
};

/// How one field has turned out, as soon as it is solved. Stitching may add to it.
struct FieldReport {
  /// From 0, and what the scanner calls it, if anything.
  int position = 0;
  std::string name{};
  std::array<double, 2> stage_m{};
  Grade verdict = Grade::unknown;
  std::vector<std::string> reasons{};
  /// The specimen's usual distance from focus, away from the LEDs; nothing on bare glass.
  std::optional<double> focus_m{};
  /// It was solved again, and this replaces what was reported before.
  bool is_repeat = false;
  Grade amplitude_verdict = Grade::unknown;
  Grade phase_verdict = Grade::unknown;
};

/// One line, without its end.
std::string to_json_line(const FieldReport& report);

/// Zero means "chosen from the optics and the data" throughout.
struct ReconstructionOptions {
  /// Calibrated from the frames when absent.
  std::optional<PoseEstimate> pose{};
  CalibrationOptions calibration = CalibrationOptions();
  BackendChoice backend = BackendChoice::automatic;
  Algorithm algorithm = Algorithm::standard;
  /// Exactly this many passes over the frames for each tile.
  int iterations = 0;
  /// A tile's side in camera pixels.
  int tile_size = 0;
  /// Result pixels per camera pixel.
  int upsampling = 0;
  /// Steps of the standard algorithm to leave out, by their names in docs/method.md.
  std::vector<std::string> without{};
  /// LEDs whose frames are left out, counted from 0. With patterns, the frames themselves.
  std::vector<int> skip_leds{};
  /// x, y, width and height in camera pixels: solve only this part of a single field.
  std::vector<int> region{};
  /// Fill tiles of empty glass without solving them.
  bool skip_empty = false;
  /// With a count above 0 the output holds only this shard's tiles, for merge().
  int shard_index = 0;
  int shard_count = 0;
  /// Go on from the tiles that an interrupted run left beside the output. If that run did finish, do nothing.
  bool resume = false;
  bool overwrite = false;
  /// Solve for the plane this far beyond the focus that is found, away from the LEDs.
  double focus_um = 0;
  /// Only a quick look, from a few brightfield frames. Without a pose it takes the nominal one.
  bool preview = false;
  /// Leave the tiles beside the output, so that a later run can replace single fields.
  bool keep_tiles = false;
  /// Called from the thread that does the work, in the order in which fields are finished.
  std::function<void(const FieldReport&)> on_field{};
  /// With `calibration.depth`: keep only the picture that is all in focus, and the map of depths.
  bool skip_planes = false;
};

struct ReconstructionSummary {
  PoseEstimate pose = PoseEstimate();
  std::string backend{};
  int tiles = 0;
  /// Tiles that an earlier run had finished, and tiles that diverged and were retried.
  int resumed_tiles = 0;
  int flagged_tiles = 0;
  /// One update is one frame applied to one tile.
  long long updates = 0;
  /// Wall-clock time by stage.
  std::map<std::string, double> seconds{};
  std::vector<std::string> warnings{};
  /// Unknown for a shard: merge() gives the verdict.
  Quality quality = Quality();
};

/// Calibrates, solves and stitches. The output gets its name only when it is complete.
ReconstructionSummary reconstruct(const Dataset& dataset, const std::filesystem::path& output,
                                  const ReconstructionOptions& options = {}, const Job& job = {});

/// Stitches all the shards of one reconstruction.
void merge(const std::vector<std::filesystem::path>& shards, const std::filesystem::path& output,
           bool overwrite = false, const Job& job = {});

}  // namespace arcfpm
