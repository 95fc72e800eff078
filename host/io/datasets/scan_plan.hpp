#pragma once

// Where each stack of a rig file is to be found, before any is opened.

#include "arcfpm/dataset.hpp"
#include "io/containers/scan_tree.hpp"
#include "io/datasets/rig_keys.hpp"
#include "io/datasets/stage_table.hpp"

namespace arcfpm {

struct PlannedStack {
  /// Its path is empty if nothing was found.
  FoundStack found = FoundStack();
  /// Its [[stack]] or its channel's table, and those that give its dark and its flat frames.
  std::shared_ptr<const RigTable> table{};
  std::array<std::shared_ptr<const RigTable>, 2> camera_tables{};
  /// If it shares its files with other stacks: those, if they are open already, and which pages are its own.
  std::shared_ptr<const ImageFiles> files{};
  std::function<std::vector<int>(const ImageFiles&)> own_pages{};
};

struct PlannedField {
  /// What {position} stands for, or what its file calls it. May be empty.
  std::string name{};
  /// Without one, the field's own files must give it.
  std::optional<std::array<double, 2>> place_m{};
  /// By channel.
  std::vector<PlannedStack> stacks{};
};

struct ScanPlan {
  /// A lone channel's wavelength is 0 if it is left to the frames' file.
  std::vector<Channel> channels{};
  std::vector<PlannedField> fields{};
  std::vector<std::string> notes{};
  /// The fields were counted by something other than the files that are there so far.
  bool has_count = true;
};

/// From [[stack]] tables.
ScanPlan plan_listed_stacks(const RigTable& rig);

/// From a pattern, [channels], and a stage table or [fields].
class ScanPlanner {
 public:
  /// `names` are the frames' files, if the LED list gives those.
  ScanPlanner(const RigTable& rig, std::vector<std::string> names);

  /// As the files are now. A scan that `is_growing` may lack fields.
  [[nodiscard]] ScanPlan plan(bool is_growing) const;
  /// Empty if there is none.
  [[nodiscard]] std::filesystem::path stage_file() const { return frames_.file("stage").value_or(""); }

 private:
  void read_channels(const RigTable& rig);
  void read_fields(const RigTable& rig);
  void read_axes();
  [[nodiscard]] bool has_axis(const std::string& name) const;
  [[nodiscard]] std::vector<PlannedField> named_fields() const;
  [[nodiscard]] std::vector<PlannedField> paged_fields(const PlannedField& all, int expected) const;
  [[nodiscard]] std::function<std::vector<int>(const ImageFiles&)> pages_of_channel(int channel) const;
  void place(std::vector<PlannedField> found, const StageTable& stage, bool is_growing, ScanPlan& plan) const;

  RigTable frames_;
  std::vector<std::string> names_;
  std::string pattern_;
  std::vector<Channel> channels_;
  std::vector<std::shared_ptr<const RigTable>> tables_;
  /// Of a file's pages, the slowest first.
  std::vector<std::string> axes_;
  std::optional<double> stage_unit_m_;
  StageTable raster_;
  int count_ = 0;
  /// The channels share their files, and differ in their pages.
  bool has_paged_channels_ = false;
};

}  // namespace arcfpm
