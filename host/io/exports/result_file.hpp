#pragma once

#include <complex>
#include <opencv2/core.hpp>
#include <optional>

#include "arcfpm/result.hpp"
#include "io/containers/hdf5.hpp"
#include "io/containers/json_file.hpp"
#include "support/run.hpp"

namespace arcfpm {

/// It has three 8-bit colours, and no unit.
inline bool is_picture(Quantity quantity) {
  return quantity == Quantity::rgb || quantity == Quantity::brightfield;
}

class ResultFile {
 public:
  explicit ResultFile(const std::filesystem::path& path);

  /// The same file, with the pixels of one plane, or else those that are all in focus.
  [[nodiscard]] ResultFile in_plane(std::optional<int> plane) const;
  /// A part of the map of depths, in its own cells.
  [[nodiscard]] cv::Mat1f depths(int channel, const cv::Rect& part) const;
  /// Empty if there is none.
  [[nodiscard]] cv::Size depth_map_size() const;
  [[nodiscard]] cv::Mat1f read(Quantity quantity, int channel, const cv::Rect& part) const;
  /// Amplitude and phase together. Where the part reaches past the result's edges, it is mirrored in them.
  [[nodiscard]] cv::Mat_<std::complex<float>> field(int channel, const cv::Rect& part) const;
  /// Means over `factor` x `factor` pixels. Phases are averaged on the circle.
  [[nodiscard]] cv::Mat1f overview(Quantity quantity, int channel, int factor) const;
  /// A part of the picture whose sides are halved `level` times, for showing. Its cost hardly depends on the
  /// level: large steps come from /pyramid, or without that from a few rows.
  [[nodiscard]] cv::Mat1f reduced(Quantity quantity, int channel, int level, const cv::Rect& part) const;
  [[nodiscard]] cv::Rect area_at(int level) const;
  /// The first level whose sides are at most this.
  [[nodiscard]] int level_within(int side) const;
  /// The verdict's name, or "preview".
  [[nodiscard]] std::string verdict() const;
  [[nodiscard]] bool has_turns() const { return file.has("phase_turns"); }
  [[nodiscard]] cv::Rect area() const { return {0, 0, info.cols, info.rows}; }
  [[nodiscard]] Json json(const std::string& attribute) const {
    return parse_json(file.text(attribute), file.path());
  }

  const h5::Node file;
  ResultInfo info;

 private:
  void read_plane_list();
  void require_channel(int channel) const;
  /// From the rows that lie `step` apart, the first of them `step / 2` below the part's top.
  [[nodiscard]] cv::Mat1f read_rows(Quantity quantity, int channel, const cv::Rect& part, int step) const;
  /// What turns an unwrapped phase into the quantity.
  [[nodiscard]] double per_radian(Quantity quantity, int channel) const;

  std::optional<int> plane_;
};

/// Divides both sides by `factor`, rounding up. Phases are averaged on the circle.
cv::Mat shrunk(const cv::Mat& image, int factor, Quantity quantity);

}  // namespace arcfpm
