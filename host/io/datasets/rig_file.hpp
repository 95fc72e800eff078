#pragma once

#include "io/datasets/rig_board.hpp"
#include "io/datasets/rig_stacks.hpp"

namespace arcfpm {

/// A rig file, whose frames need not exist yet.
class RigFile {
 public:
  explicit RigFile(const std::filesystem::path& path);
  RigFile(const RigFile&) = delete;
  RigFile& operator=(const RigFile&) = delete;
  ~RigFile() = default;

  /// With all of its stacks.
  [[nodiscard]] DatasetContents read();

  /// Refuses what is wrong or missing in the file itself, as far as that can be told without frames.
  void check();
  /// After check(): where the stacks are now.
  [[nodiscard]] ScanPlan plan(bool is_growing) const;
  /// A data set with only one field in it. Further fields are held to this one.
  [[nodiscard]] DatasetContents begin_with(const ScanPlan& plan, int position);
  void open_field(const ScanPlan& plan, int position, DatasetContents& contents) {
    stacks_->open_field(plan, position, contents);
  }

 private:
  void read_tables();
  void describe(const StoredFrames& stored, DatasetContents& contents) const;

  toml::table document_;
  RigTable rig_;
  std::optional<RigBoard> board_;
  /// Unless the stacks are listed.
  std::optional<ScanPlanner> planner_;
  std::optional<StackReader> stacks_;
};

}  // namespace arcfpm
