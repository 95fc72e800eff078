#pragma once

#include <filesystem>
#include <optional>
#include <string>

#include "arcfpm/dataset.hpp"
#include "arcfpm/pose.hpp"

namespace arcfpm {

struct InspectOptions {
  bool json = false;
  /// Describe a data set without reading its frames, and so without checking them.
  bool quick = false;
  /// Describe and check a data set with its board here, not where it is stated.
  std::optional<Pose> pose{};
  /// The same with the measured NA and the LEDs' offsets. It goes before `pose`.
  std::optional<PoseEstimate> estimate{};
};

/// What a data set, pose, shard or result holds, in one screen of text.
std::string inspect(const std::filesystem::path& path, const InspectOptions& options = {},
                    const Job& job = {});

enum class TableFormat { text, csv, json };

/// A row for each result: its verdict, size and time. A file that is none has a row that says why.
std::string result_table(const std::vector<std::filesystem::path>& results,
                         TableFormat format = TableFormat::text);

/// One self-contained HTML page about a result.
void write_report(const std::filesystem::path& result, const std::filesystem::path& output,
                  bool overwrite = false, const Job& job = {});

/// The same page for a pose alone, with its arcs drawn over the frames of one channel and position.
void write_calibration_report(const Dataset& dataset, const PoseEstimate& pose,
                              const std::filesystem::path& output, bool overwrite = false, int channel = 0,
                              int position = 0, const Job& job = {});

}  // namespace arcfpm
