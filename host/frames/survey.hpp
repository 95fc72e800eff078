#pragma once

#include "arcfpm/errors.hpp"
#include "io/datasets/dataset_contents.hpp"
#include "optics/illumination.hpp"
#include "support/finding.hpp"
#include "support/run.hpp"

namespace arcfpm {

/// Lighting above this is brightfield. The geometric edge lies at 0.25 for a point source and at 0.5 for a
/// large one, and scattered light lifts both.
inline constexpr double kBrightLighting = 0.45;
/// With this margin to either side a frame is clearly bright or clearly dark, whatever its LED's gain.
inline constexpr double kClearlyBright = kBrightLighting + 0.15;
inline constexpr double kClearlyDark = kBrightLighting - 0.15;

struct FrameSurvey {
  /// Binned, without the camera's offset, at the shortest exposure.
  cv::Mat1f thumbnail;
  /// Relative to the shortest.
  double exposure = 1;
  /// The level of the thumbnail's darkest parts.
  double floor = 0;
  /// The share of the usable field that is in brightfield.
  double bright_share = 0;
  double saturated_share = 0;
  /// Some pixel reaches the camera's ceiling.
  bool clipped = false;
  /// It is left out: its LED stayed off, or no frame shows it.
  bool dead = false;
  bool is_missing = false;
  /// Of the thumbnail.
  double mean = 0;
  double rms = 0;
  double peak = 0;
};

/// A frame's lighting with the specimen removed: 1 in brightfield and 0 in darkfield.
struct LightingMap {
  int led = 0;
  /// Smoothed, and filled in where the specimen is opaque.
  cv::Mat1f smooth;
  /// The LED's brightness against the reference; 1 if too little of the frame is bright to tell.
  double level = 1;
  /// Both a bright and a dark region are in view.
  bool has_arc = false;
  /// A frame that is only half bright lies within a soft edge, or else has a weak LED of this level.
  double weak_level = 1;
};

/// What one read of a stack tells. Calibration needs nothing else, whatever the frames' size.
struct Survey {
  int bin = 1;
  std::vector<FrameSurvey> frames;
  /// The specimen in brightfield, and the pixels where it lets enough light through to show the lighting.
  cv::Mat1f reference;
  cv::Mat1b usable;
  /// The mean of the frames without any brightfield, over their floors.
  cv::Mat1f scatter;
  /// In camera counts: the offset that remains after the dark frame, a dark pixel's noise, clear glass in
  /// brightfield, and the ceiling.
  double offset = 0;
  double noise = 0;
  double white = 0;
  double saturation = HUGE_VAL;
  /// The variance that each count of light adds to a pixel.
  double shot_noise = 0;
  /// The variance of a bright pixel's noise.
  double bright_variance = 0;
  std::vector<cv::Point> hot_pixels;
  /// Of all pixels: those that are no finite number.
  double nan_share = 0;
  /// From the flat frame: what evens out each pixel's light. NaN where the flat is dark; empty without one.
  cv::Mat1f flattening;
  /// Changes with the content of the frames, and of the dark and flat ones.
  std::uint32_t digest = 0;
  /// Of the single LEDs with any brightfield, and their neighbours: all that say where the boundary is.
  std::vector<LightingMap> lighting_maps;
  /// Of the camera's numbers and the dark and flat frames.
  std::vector<Finding> findings;

  /// The thumbnails' pixels under an area of the frames; never empty.
  [[nodiscard]] cv::Rect binned(const cv::Rect& area) const;
  /// The thumbnail over the reference: about 1 in brightfield and 0 in darkfield.
  [[nodiscard]] cv::Mat1f lighting(int led) const;
  /// The same for an area of the frames as a whole.
  [[nodiscard]] double mean_lighting(int led, const cv::Rect& area) const;
  /// For a frame of several LEDs, which may be far dimmer than the reference.
  [[nodiscard]] bool has_direct_light(int frame) const;
  /// How much light an area scatters into darkfield, over `white`: near 0 on empty glass.
  [[nodiscard]] double texture(const cv::Rect& area) const;
  /// The square within `area` that has most texture, counted at `corner_share` in the field's corners.
  [[nodiscard]] cv::Rect most_textured(const cv::Rect& area, int side, double corner_share) const;
  /// The same in each quadrant of a field, row by row. Quadrants overlap if they must to hold the square.
  [[nodiscard]] std::array<cv::Rect, 4> textured_quadrants(const cv::Size& field, int side,
                                                           double corner_share) const;
};

/// No frame of a stack shows any light.
class BlankFrames : public InputError {
 public:
  using InputError::InputError;
};

/// Mends the stack's spoilt numbers, and takes its flat frame over. Throws BlankFrames.
Survey survey_stack(const DatasetContents& dataset, Stack& stack, const Microscope& microscope, Run& run);

/// By LED: the frame that shows it, if any does.
using FrameOrder = std::vector<std::optional<int>>;

/// Gives each LED its frame. The digest stays that of the files.
void reorder_frames(const FrameOrder& order, const Microscope& microscope, Stack& stack, Survey& survey);

/// Adds the pixels of an image that is no part of a larger one to a checksum.
std::uint32_t digest_of(const cv::Mat1f& whole, std::uint32_t before);

/// What an image holds at the corner of its spectrum, where the optics pass next to nothing. It has the
/// variance of the image's noise.
cv::Mat1f noise_of(const cv::Mat1f& image);

/// The pixels of an image that is no part of a larger one.
inline Eigen::Map<Eigen::ArrayXf> as_array(cv::Mat1f whole) { return {whole[0], whole.size().area()}; }

/// Enough of an image's values, spread evenly, for its quantiles.
std::vector<float> sample_of(const cv::Mat1f& image, const cv::Mat1b& mask = {});
std::vector<float> values_of(const cv::Mat1f& image, const cv::Mat1b& mask = {});

}  // namespace arcfpm
