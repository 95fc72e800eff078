#pragma once

// Where the LEDs are and how their light arrives: the one home of the signs in docs/conventions.md.
// Lengths are millimetres on the sample side; directions are in units of NA.

#include <Eigen/Core>
#include <array>
#include <string_view>
#include <vector>

#include "arcfpm/dataset.hpp"
#include "arcfpm/pose.hpp"

namespace arcfpm {

using Vec2 = Eigen::Vector2d;
using Vec3 = Eigen::Vector3d;

struct PoseParameter {
  std::string_view name;
  double Pose::*value;
};

inline constexpr std::array<PoseParameter, 7> kPoseParameters{{
    {"dx_mm", &Pose::dx_mm},
    {"dy_mm", &Pose::dy_mm},
    {"theta_x_deg", &Pose::theta_x_deg},
    {"theta_y_deg", &Pose::theta_y_deg},
    {"theta_z_deg", &Pose::theta_z_deg},
    {"height_mm", &Pose::height_mm},
    {"pupil_curvature_per_mm", &Pose::pupil_curvature_per_mm},
}};

/// The model is that of light in air.
inline constexpr double kMaxNa = 0.99;

enum PoseIndex { kDx, kDy, kThetaX, kThetaY, kThetaZ, kHeight, kCurvature };

/// An LED as the specimen sees it: refraction in the slide is folded into its depth.
struct Led {
  Vec2 xy;
  double depth;
};

/// An LED's part in a frame.
struct Lamp {
  int led;
  double share;
};

/// One channel of a data set, in the units of this file.
struct Microscope {
  Microscope(const DatasetInfo& info, int channel);

  /// The sample point under a camera position; pixel i spans [i, i + 1).
  [[nodiscard]] Vec2 point(double col, double row) const {
    return Vec2(col - cols / 2.0, row - rows / 2.0) * pixel_mm;
  }
  /// How many pixels of a patch's spectrum an NA of 1 spans; for one camera pixel, cycles per pixel.
  [[nodiscard]] double pixels_per_na(int patch_side) const { return patch_side * pixel_mm / wavelength_mm; }
  /// The pupil's radius in cycles per camera pixel.
  [[nodiscard]] double cutoff() const { return na * pixels_per_na(1); }
  [[nodiscard]] int led_count() const { return static_cast<int>(board.size()); }
  [[nodiscard]] bool is_multiplexed() const { return !patterns.empty(); }
  [[nodiscard]] int frame_count() const {
    return is_multiplexed() ? static_cast<int>(patterns.size()) : led_count();
  }
  [[nodiscard]] Led led(const Pose& pose, int index) const;

  /// The LEDs closest on the board to this one, nearest first.
  [[nodiscard]] std::vector<int> neighbours(int index, int count) const;
  /// The typical distance between neighbouring LEDs.
  [[nodiscard]] double pitch_mm() const;

  int rows, cols;
  double wavelength_mm, na, pixel_mm, height_mm, slide_mm, slide_index;
  std::vector<Vec3> board;
  bool flat = true;
  /// By LED, from its place on the posed board. Empty if none strays.
  std::vector<Vec2> offsets;
  /// By frame. Empty if each LED lights one frame, in the board's order.
  std::vector<std::vector<Lamp>> patterns;
};

Eigen::Matrix3d rotation(const Pose& pose);

/// For fits that move an LED; all else asks an Illumination.
/// s(p): the direction of the LED's light at p, relative to the chief ray. p is brightfield if |s| < NA.
inline Vec2 incidence(const Led& led, double pupil_curvature, const Vec2& point) {
  const Vec2 ray = point - led.xy;
  return ray / std::sqrt(ray.squaredNorm() + led.depth * led.depth) - pupil_curvature * point;
}

/// The derivatives of along . s(p) by the LED's x, y and depth, and by the pupil curvature.
inline Eigen::Vector4d incidence_gradient(const Led& led, const Vec2& point, const Vec2& along) {
  const Vec2 ray = point - led.xy;
  const double inverse = 1 / std::sqrt(ray.squaredNorm() + led.depth * led.depth);
  const double radial = along.dot(ray) * inverse * inverse * inverse;
  const Vec2 by_xy = radial * ray - inverse * along;
  return {by_xy.x(), by_xy.y(), -radial * led.depth, -along.dot(point)};
}

/// How fast s changes across the field, per mm. Inside a tile it leaves the phase pi c r^2 / wavelength.
inline double wavefront_curvature(const Pose& pose) {
  return 1 / pose.height_mm - pose.pupil_curvature_per_mm;
}

/// The phase that a plane wave of direction s gains over `distance` along z, relative to one on the axis.
double defocus_phase(double s_squared, double distance, double wavelength);

/// Of a pose and its flipped twin, the one nearer to the stated layout, with theta_z in [-180, 180].
Pose nearest_twin(const Pose& pose);

}  // namespace arcfpm
