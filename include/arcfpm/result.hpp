#pragma once

#include <filesystem>
#include <memory>
#include <string>
#include <vector>

#include "arcfpm/dataset.hpp"
#include "arcfpm/pose.hpp"

namespace arcfpm {

struct ResultInfo {
  int rows = 0;
  int cols = 0;
  double pixel_size_m = 0;
  std::vector<Channel> channels{};
  PoseEstimate pose{};
};

/// A rectangle of result pixels.
struct Region {
  int x = 0;
  int y = 0;
  int width = 0;
  int height = 0;
};

class ResultFile;

/// A finished reconstruction on disk. Pixels are read on demand, row by row.
class Result {
 public:
  static Result open(const std::filesystem::path& path);

  [[nodiscard]] const ResultInfo& info() const;
  [[nodiscard]] Region whole() const { return {0, 0, info().cols, info().rows}; }
  /// About 1 on clear glass.
  [[nodiscard]] std::vector<float> amplitude(const Region& region, int channel = 0) const;
  /// Radians in [-pi, pi]; positive is a longer optical path.
  [[nodiscard]] std::vector<float> phase(const Region& region, int channel = 0) const;

 private:
  std::shared_ptr<const ResultFile> file_;
};

/// Writes the result as it would be `distance_m` further from the LEDs.
void refocus(const std::filesystem::path& result, const std::filesystem::path& output, double distance_m,
             bool overwrite = false, const Job& job = {});

enum class Quantity { amplitude, phase, rgb };

struct ExportOptions {
  Quantity quantity = Quantity::amplitude;
  /// -1 takes every channel for OME-TIFF and the first for PNG.
  int channel = -1;
  bool overwrite = false;
};

/// Writes a pyramidal OME-TIFF (.ome.tif) or a PNG (.png).
void export_image(const std::filesystem::path& result, const std::filesystem::path& output,
                  const ExportOptions& options = {}, const Job& job = {});

}  // namespace arcfpm
