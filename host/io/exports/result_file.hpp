#pragma once

#include <opencv2/core.hpp>

#include "arcfpm/result.hpp"
#include "io/containers/hdf5.hpp"
#include "io/containers/json_file.hpp"
#include "support/run.hpp"

namespace arcfpm {

/// Gives the complex pixels of an area of a channel. Called from several threads.
using Renderer = std::function<cv::Mat_<std::complex<float>>(int channel, const cv::Rect& area)>;

/// Writes the format's attributes, the pose, /amplitude, /phase and /phase_turns, a block at a time.
void write_result_image(const h5::Node& file, const ResultInfo& info, const Renderer& render, Run& run);

class ResultFile {
 public:
  explicit ResultFile(const std::filesystem::path& path);

  [[nodiscard]] cv::Mat1f read(Quantity quantity, int channel, const cv::Rect& part) const;
  /// Means over `factor` x `factor` pixels. Phases are averaged on the circle.
  [[nodiscard]] cv::Mat1f overview(Quantity quantity, int channel, int factor) const;
  [[nodiscard]] bool has_turns() const { return file.has("phase_turns"); }
  [[nodiscard]] cv::Rect area() const { return {0, 0, info.cols, info.rows}; }
  [[nodiscard]] Json json(const std::string& attribute) const {
    return parse_json(file.text(attribute), file.path());
  }

  const h5::Node file;
  ResultInfo info;
};

/// Divides both sides by `factor`, rounding up. Phases are averaged on the circle.
cv::Mat shrunk(const cv::Mat& image, int factor, Quantity quantity);

}  // namespace arcfpm
