#pragma once

#include <climits>
#include <opencv2/core.hpp>

#include "arcfpm/result.hpp"
#include "io/containers/hdf5.hpp"
#include "support/run.hpp"

namespace arcfpm {

struct Renderer {
  /// Gives the complex pixels of an area of a channel. Called from several threads.
  std::function<cv::Mat_<std::complex<float>>(int channel, const cv::Rect& area)> pixels;
  /// The most that it is asked for at a time.
  int rows = SHRT_MAX;
};

/// Writes the format's attributes, the pose, /amplitude, /phase, /phase_turns and /pyramid, a block at a
/// time.
void write_result_image(const h5::Node& file, const ResultInfo& info, const Renderer& render, Run& run);
/// Writes /planes, if `info` has any.
void write_result_planes(const h5::Node& file, const ResultInfo& info,
                         const std::function<Renderer(int plane)>& renderer_of, Run& run);

}  // namespace arcfpm
