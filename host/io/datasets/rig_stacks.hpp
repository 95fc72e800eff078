#pragma once

#include "io/datasets/dataset_contents.hpp"
#include "io/datasets/scan_plan.hpp"

namespace arcfpm {

/// What the frames' files turn out to be.
struct StoredFrames {
  bool amplitude = false;
  bool mosaic = false;
  double gamma = 1;
  /// What all stacks' files give as the camera's offset, or 0.
  double black_level = 0;
  /// The first stack's.
  NameOrder order = NameOrder();
};

/// Opens the stacks of a plan, and holds them to the first.
class StackReader {
 public:
  /// `names` are the frames' files, if the LED list gives those.
  StackReader(const RigTable& rig, std::vector<std::string> names);

  /// Puts one field's stacks and its place into `contents`. The first field brings what its files say of the
  /// microscope.
  void open_field(const ScanPlan& plan, int position, DatasetContents& contents);

  StoredFrames stored;

 private:
  StackSource open_stack(const PlannedStack& planned, int channel, DatasetContents& contents);
  void require_like_the_first(const PlannedStack& planned, const StoredFrames& own, int channel);
  /// In the frames' own colour plane. Stacks that name the same files share them.
  std::pair<CameraFrames, FileList> camera_frames(const PlannedStack& planned, int kind,
                                                  ImageFramesOptions options);

  RigTable optics_, frames_;
  std::vector<std::string> names_;
  bool has_first_ = false;
  /// By channel.
  std::map<int, int> colours_;
  std::map<int, double> scales_;
  std::map<std::tuple<std::filesystem::path, std::string, int>, std::pair<CameraFrames, FileList>>
      camera_frames_;
};

}  // namespace arcfpm
