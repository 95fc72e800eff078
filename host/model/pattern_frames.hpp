#pragma once

// Frames of several LEDs. Most bright ones have some LED at the pupil's edge, so masking the arcs would leave
// nothing. Their tiles model the arcs instead, as blocks do: unmasked, within a free margin.

#include "frames/survey.hpp"
#include "model/instrument.hpp"
#include "solver/tile_iteration.hpp"

namespace arcfpm {

class PatternFrames {
 public:
  /// The instrument must outlive it.
  PatternFrames(const Survey& survey, const Instrument& instrument);

  /// In NA, and the most that a frame needs.
  [[nodiscard]] double edge_width() const { return edge_width_; }
  [[nodiscard]] int most_modes() const { return most_modes_; }
  /// The camera's counts, at the shortest exposure, for an intensity of 1 in the solver.
  [[nodiscard]] double brightness(int frame) const { return unit_ * frames_[frame].overlap; }
  /// What makes up for a bright frame's level, as in FramePrior.
  [[nodiscard]] float first_gain(int frame) const { return frames_[frame].gain; }
  [[nodiscard]] bool is_bright(int frame) const { return frames_[frame].bright; }
  /// The counts that bare glass would give in an area, on a grid of any size.
  [[nodiscard]] cv::Mat1f glass_counts(int frame, const cv::Rect& area, const cv::Size& size) const;
  /// Appends size.modes for a frame.
  void add_modes(TileProblem& problem, int frame, const cv::Rect& tile, const TileSizes& size) const;

 private:
  struct Frame {
    /// With their falloff and their gains.
    std::vector<Lamp> lamps;
    /// Where windows overlap, their updates add up. The frame is divided by the greatest such sum of
    /// shares, so that a step of 1 does not overshoot.
    double overlap = 0;
    float gain = 1;
    bool bright = false;
  };

  /// In LEDs on the axis.
  [[nodiscard]] cv::Mat1f direct_light(int frame, const cv::Rect& area, const cv::Size& size) const;
  void measure_levels(const Survey& survey);

  const Illumination* light_;
  double edge_width_;
  /// In NA: how far from the edge an LED's size still matters.
  double edge_reach_;
  std::vector<Frame> frames_;
  int most_modes_ = 1;
  /// The counts of one LED on the axis.
  double unit_ = 1;
};

}  // namespace arcfpm
