#pragma once

// A few small pictures of the raw data, kept in a result so that its report needs no other file.

#include "frames/survey.hpp"
#include "io/containers/hdf5.hpp"
#include "io/containers/json_file.hpp"

namespace arcfpm {

struct Preview {
  /// A well-textured part of the most central brightfield frame, in camera pixels.
  cv::Rect raw_area{};
  cv::Mat1b raw{};
  /// Thumbnails of frames with arcs, binned by `bin`.
  int bin = 1;
  std::vector<int> arc_leds{};
  std::vector<cv::Mat1b> arcs{};
};

Preview make_preview(const Stack& stack, const Survey& survey, const Illumination& light,
                     const cv::Rect& area);
Json preview_to_json(const Preview& preview);
Preview preview_from_json(const Json& document);
void write_preview(const h5::Node& file, const Json& preview);
std::optional<Preview> read_preview(const h5::Node& file);

}  // namespace arcfpm
