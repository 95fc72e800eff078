#pragma once

// A slide that is solved while it is scanned. The result is that of reconstruct() on the finished scan.

#include <cstdint>
#include <span>

#include "arcfpm/reconstruct.hpp"

namespace arcfpm {

struct FollowOptions {
  /// Throw Stopped when no file has changed for so long.
  double give_up_s = 600;
  /// Take the board where the rig file states it, in place of the options' pose.
  bool nominal_pose = false;
};

/// Solves each field of a rig file as soon as its frames are whole, and again if they are replaced.
ReconstructionSummary follow(const std::filesystem::path& rig, const std::filesystem::path& output,
                             const ReconstructionOptions& options = {}, const FollowOptions& following = {},
                             const Job& job = {});

/// The camera's output as [channel, row, col]. Either may be empty.
struct CameraImages {
  /// Without light, and for an empty slide in brightfield.
  std::vector<float> dark{};
  std::vector<float> flat{};
};

/// Takes frames from memory, field by field. One call at a time, from any thread.
class Slide {
 public:
  /// `info` has the frames' size and all stage positions.
  Slide(const DatasetInfo& info, const std::filesystem::path& output,
        const ReconstructionOptions& options = {}, const Job& job = {}, const CameraImages& camera = {});

  /// Solves a field from intensities laid out as [channel, frame, row, col], and is then done with them. A
  /// field that is given again replaces the old one. Returns the fields that it finished: none until there is
  /// one to learn the microscope on, and then all that have waited.
  std::vector<FieldReport> add(int position, std::span<const float> frames);
  std::vector<FieldReport> add(int position, std::span<const std::uint16_t> frames);
  std::vector<FieldReport> add(int position, std::span<const std::uint8_t> frames);
  /// The positions that it has not been given, in this run or in one that it resumes.
  [[nodiscard]] std::vector<int> missing() const;
  /// Stitches. A slide that is dropped before that keeps its tiles, as an interrupted run does.
  ReconstructionSummary finish();

 private:
  class State;
  std::shared_ptr<State> state_;
};

}  // namespace arcfpm
