#include "store/preview.hpp"

#include <opencv2/core.hpp>

#include "model/tiling.hpp"
#include "support/fail.hpp"
#include "support/numbers.hpp"

namespace arcfpm {
namespace {

/// As an amplitude, with clear glass a little below white.
cv::Mat1b picture_of(const cv::Mat& counts, double offset, double white) {
  cv::Mat1f intensity;
  counts.convertTo(intensity, CV_32F, 1 / white, -offset / white);
  cv::patchNaNs(intensity);
  cv::sqrt(cv::max(intensity, 0), intensity);
  cv::Mat1b picture;
  intensity.convertTo(picture, CV_8U, 215);
  return picture;
}

Json picture_to_json(const cv::Mat1b& picture) {
  return {{"rows", picture.rows}, {"pixels", std::vector<std::uint8_t>(picture.begin(), picture.end())}};
}

cv::Mat1b picture_from_json(const Json& document) {
  return cv::Mat(document.at("pixels").get<std::vector<std::uint8_t>>(), true)
      .reshape(1, document.at("rows").get<int>());
}

}  // namespace

Preview make_preview(const Stack& stack, const Survey& survey, const Illumination& light,
                     const cv::Rect& area) {
  const Microscope& microscope = light.microscope();
  Preview preview{.bin = survey.bin};
  const int side = std::min({area.width, area.height, round_to_int(128 * natural_step(microscope.cutoff()))});
  preview.raw_area = survey.most_textured(area, side, 0.3);
  const Vec2 centre = centre_of(microscope, preview.raw_area);
  const int central = sorted_indices(light.frame_count(), [&](int frame) {
    if (light.is_multiplexed()) return -survey.mean_lighting(frame, preview.raw_area);
    return survey.frames[frame].dead ? HUGE_VAL : light.incidence(frame, centre).norm();
  })[0];
  preview.raw = picture_of(stack.frames.read(central, preview.raw_area), survey.offset,
                           survey.white * survey.frames[central].exposure);
  if (light.is_multiplexed()) return preview;

  constexpr int kMostArcs = 8;
  for (const int led : sorted_indices(microscope.led_count(),
                                      [&](int i) { return std::abs(survey.frames[i].bright_share - 0.5); })) {
    if (length(preview.arcs) == kMostArcs || std::abs(survey.frames[led].bright_share - 0.5) > 0.47) break;
    preview.arc_leds.push_back(led);
    preview.arcs.push_back(picture_of(survey.frames[led].thumbnail, 0, survey.white));
  }
  return preview;
}

Json preview_to_json(const Preview& preview) {
  Json document{{"raw_origin", {preview.raw_area.x, preview.raw_area.y}},
                {"raw", picture_to_json(preview.raw)},
                {"bin", preview.bin},
                {"arc_leds", preview.arc_leds},
                {"arcs", Json::array()}};
  for (const cv::Mat1b& arc : preview.arcs) document["arcs"].push_back(picture_to_json(arc));
  return document;
}

Preview preview_from_json(const Json& document) {
  Preview preview{.raw = picture_from_json(document.at("raw")),
                  .bin = document.at("bin"),
                  .arc_leds = document.at("arc_leds")};
  preview.raw_area = {cv::Point(document.at("raw_origin").at(0), document.at("raw_origin").at(1)),
                      preview.raw.size()};
  for (const Json& arc : document.at("arcs")) preview.arcs.push_back(picture_from_json(arc));
  return preview;
}

void write_preview(const h5::Node& file, const Json& preview) {
  file.make_group("preview").set("json", dump_json(preview));
}

std::optional<Preview> read_preview(const h5::Node& file) {
  if (!file.has("preview")) return std::nullopt;
  return preview_from_json(parse_json(file.child("preview").text("json"), file.path()));
}

}  // namespace arcfpm
