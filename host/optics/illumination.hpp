#pragma once

#include "optics/geometry.hpp"

namespace arcfpm {

/// All that is known about one channel's light: which LED lights a frame, and how that light arrives.
class Illumination {
 public:
  Illumination(Microscope microscope, const Pose& pose) : microscope_(std::move(microscope)), pose_(pose) {}

  [[nodiscard]] const Microscope& microscope() const { return microscope_; }
  [[nodiscard]] const Pose& pose() const { return pose_; }
  [[nodiscard]] double na() const { return microscope_.na; }

  /// Each LED lights one frame, in the board's order.
  [[nodiscard]] int frame_count() const { return microscope_.led_count(); }
  [[nodiscard]] Led led_of(int frame) const { return microscope_.led(pose_, frame); }

  /// A frame's wave vector at a point of the sample, in NA and relative to the chief ray.
  [[nodiscard]] Vec2 incidence(int frame, const Vec2& point = Vec2::Zero()) const {
    return arcfpm::incidence(led_of(frame), pose_.pupil_curvature_per_mm, point);
  }
  /// The same for many points.
  [[nodiscard]] auto incidence_field(int frame) const {
    return [led = led_of(frame), curvature = pose_.pupil_curvature_per_mm](const Vec2& point) {
      return arcfpm::incidence(led, curvature, point);
    };
  }
  /// Of every frame at the field's four corners, which bound it everywhere else.
  [[nodiscard]] Eigen::Matrix2Xd corner_incidences() const;
  /// The highest spatial frequency, as an NA, that any frame holds anywhere in the field.
  [[nodiscard]] double synthetic_na() const;
  /// Irradiance relative to an LED on the axis. LEDs face along z on a flat board and the sample on a dome.
  [[nodiscard]] double falloff(int frame) const;
  /// The width in NA of the first Fresnel zone at the brightfield/darkfield boundary.
  [[nodiscard]] double fresnel_width() const;

 private:
  Microscope microscope_;
  Pose pose_;
};

/// A channel's light as calibration found it, with the measured NA and the LEDs' offsets.
Illumination illumination_of(const DatasetInfo& info, int channel, const PoseEstimate& estimate);
Illumination illumination_of(Microscope microscope, const PoseEstimate& own);

}  // namespace arcfpm
