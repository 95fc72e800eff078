#pragma once

#include "optics/geometry.hpp"

namespace arcfpm {

/// All that is known about one channel's light: which LEDs light a frame, and how that light arrives.
class Illumination {
 public:
  Illumination(Microscope microscope, const Pose& pose) : microscope_(std::move(microscope)), pose_(pose) {}

  [[nodiscard]] const Microscope& microscope() const { return microscope_; }
  [[nodiscard]] const Pose& pose() const { return pose_; }
  [[nodiscard]] double na() const { return microscope_.na; }

  [[nodiscard]] int led_count() const { return microscope_.led_count(); }
  [[nodiscard]] int frame_count() const { return microscope_.frame_count(); }
  /// If not, each LED lights the frame of its own number.
  [[nodiscard]] bool is_multiplexed() const { return microscope_.is_multiplexed(); }
  [[nodiscard]] std::vector<Lamp> lamps(int frame) const {
    return is_multiplexed() ? microscope_.patterns[frame] : std::vector<Lamp>{{frame, 1}};
  }
  /// How far inside the pupil's edge an LED's light comes at most, anywhere in the field; negative if never.
  [[nodiscard]] double deepest_inside(int led) const;
  /// Every frame has direct light, as in differential phase contrast.
  [[nodiscard]] bool lacks_darkfield() const;
  /// That, and with too many LEDs in a frame to follow each: only the linear solution is quick.
  [[nodiscard]] bool is_dense_brightfield() const;
  [[nodiscard]] Led led_of(int led) const { return microscope_.led(pose_, led); }

  /// An LED's wave vector at a point of the sample, in NA and relative to the chief ray.
  [[nodiscard]] Vec2 incidence(int led, const Vec2& point = Vec2::Zero()) const {
    return arcfpm::incidence(led_of(led), pose_.pupil_curvature_per_mm, point);
  }
  /// The same for many points.
  [[nodiscard]] auto incidence_field(int led) const {
    return [placed = led_of(led), curvature = pose_.pupil_curvature_per_mm](const Vec2& point) {
      return arcfpm::incidence(placed, curvature, point);
    };
  }
  /// Of every LED at the field's four corners, which bound it everywhere else.
  [[nodiscard]] Eigen::Matrix2Xd corner_incidences() const;
  /// The highest spatial frequency, as an NA, that any frame holds anywhere in the field.
  [[nodiscard]] double synthetic_na() const;
  /// Irradiance relative to an LED on the axis. LEDs face along z on a flat board and the sample on a dome.
  [[nodiscard]] double falloff(int led) const;
  /// The width in NA of the first Fresnel zone at the brightfield/darkfield boundary.
  [[nodiscard]] double fresnel_width() const;

 private:
  Microscope microscope_;
  Pose pose_;
};

/// In NA: the RMS difference between two lights' wave vectors, over the LEDs and the field's corners.
double distance(const Illumination& a, const Illumination& b);

/// By LED: where a record lists it, if it does.
std::vector<std::optional<int>> find_leds(const InstrumentRecord& record, const Microscope& microscope);

/// The estimate that a channel has of its own, or else the one for all.
PoseEstimate channel_of(const PoseEstimate& estimate, const DatasetInfo& info, int channel);
/// A channel's light as calibration found it, with the measured NA and the LEDs' offsets.
Illumination illumination_of(const DatasetInfo& info, int channel, const PoseEstimate& estimate);
Illumination illumination_of(Microscope microscope, const PoseEstimate& own);

}  // namespace arcfpm
