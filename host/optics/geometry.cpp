#include "optics/geometry.hpp"

#include "arcfpm/calibrate.hpp"
#include "optics/zernike.hpp"
#include "support/numbers.hpp"

namespace arcfpm {

Microscope::Microscope(const DatasetInfo& info, int channel)
    : rows(info.rows),
      cols(info.cols),
      wavelength_mm(info.channels.at(channel).wavelength_m * 1e3),
      na(info.objective_na),
      pixel_mm(info.camera_pixel_m / info.magnification * 1e3),
      height_mm(info.led_height_m * 1e3),
      slide_mm(info.slide_thickness_m * 1e3),
      slide_index(info.slide_index) {
  for (const auto& [x, y, z] : info.led_positions_m) {
    board.emplace_back(Vec3(x, y, z) * 1e3);
    flat = flat && std::abs(board.back().z() - board.front().z()) < 0.02 * height_mm;
  }
  for (const std::vector<double>& shares : info.patterns) {
    std::vector<Lamp>& lamps = patterns.emplace_back();
    for (int index = 0; index < length(shares); ++index) {
      if (shares[index] > 0) lamps.push_back({index, shares[index]});
    }
  }
}

Eigen::Matrix3d rotation(const Pose& pose) {
  const Eigen::Array3d angles =
      Eigen::Array3d(pose.theta_x_deg, pose.theta_y_deg, pose.theta_z_deg) * kRadiansPerDegree;
  const double cx = std::cos(angles[0]), cy = std::cos(angles[1]), cz = std::cos(angles[2]);
  const double sx = std::sin(angles[0]), sy = std::sin(angles[1]), sz = std::sin(angles[2]);
  return Eigen::Matrix3d{{cy * cz, cy * sz, -sy},
                         {sx * sy * cz - cx * sz, cx * cz + sx * sy * sz, sx * cy},
                         {sx * sz + cx * sy * cz, cx * sy * sz - sx * cz, cx * cy}};
}

Led Microscope::led(const Pose& pose, int index) const {
  Vec3 on_board = board[index];
  if (pose.mirrored) on_board.x() = -on_board.x();
  const Vec3 position = rotation(pose) * on_board + Vec3(pose.dx_mm, pose.dy_mm, 0);
  const double gap = pose.height_mm - position.z();
  Led led{position.head<2>(), gap};
  if (!offsets.empty()) led.xy += offsets[index];
  // The slide looks thinner by tan(inside) / tan(outside). It is thin, so the fixed point is close.
  for (int i = 0; slide_mm > 0 && i < 4; ++i) {
    const double sine_squared = incidence(led, 0, Vec2::Zero()).squaredNorm();
    led.depth = gap - slide_mm * (1 - std::sqrt((1 - sine_squared) / (square(slide_index) - sine_squared)));
  }
  return led;
}

std::vector<int> Microscope::neighbours(int index, int count) const {
  std::vector<std::pair<double, int>> others;
  others.reserve(board.size());
  for (int i = 0; i < led_count(); ++i) {
    if (i != index) others.emplace_back((board[i] - board[index]).squaredNorm(), i);
  }
  std::vector<int> nearest(std::min(count, length(others)));
  const auto end = others.begin() + length(nearest);
  std::partial_sort(others.begin(), end, others.end());
  std::transform(others.begin(), end, nearest.begin(), [](const auto& other) { return other.second; });
  return nearest;
}

double Microscope::pitch_mm() const {
  std::vector<double> gaps;
  for (int i = 0; i < led_count(); i += divide_up(led_count(), 32)) {
    for (const int other : neighbours(i, 1)) gaps.push_back((board[i] - board[other]).norm());
  }
  return median(gaps);
}

double defocus_phase(double s_squared, double distance, double wavelength) {
  return 2 * kPi / wavelength * distance * (std::sqrt(std::max(0.0, 1 - s_squared)) - 1);
}

Pose nominal_pose(const DatasetInfo& info) { return {.height_mm = info.led_height_m * 1e3}; }

Pose flipped(const Pose& pose) {
  return {.dx_mm = -pose.dx_mm,
          .dy_mm = -pose.dy_mm,
          .theta_x_deg = -pose.theta_x_deg,
          .theta_y_deg = -pose.theta_y_deg,
          .theta_z_deg = std::remainder(pose.theta_z_deg + 180, 360),
          .height_mm = pose.height_mm,
          .pupil_curvature_per_mm = 2 / pose.height_mm - pose.pupil_curvature_per_mm,
          .mirrored = pose.mirrored};
}

PoseEstimate flipped_estimate(PoseEstimate estimate) {
  estimate.pose = flipped(estimate.pose);
  for (auto& offset : estimate.led_offsets_mm) offset = {-offset[0], -offset[1]};
  if (auto& instrument = estimate.instrument) {
    for (auto& offset : instrument->led_offsets_mm) offset = {-offset[0], -offset[1]};
    // The twin's pupil is the conjugate of this one at the opposite frequency.
    for (int term = 0; term < std::min(kZernikeCount, length(instrument->pupil)); ++term) {
      for (double& coefficient : instrument->pupil[term])
        coefficient *= zernike_order(term) % 2 == 0 ? -1 : 1;
    }
  }
  for (PoseEstimate& channel : estimate.channels) channel = flipped_estimate(channel);
  return estimate;
}

Pose nearest_twin(const Pose& pose) {
  Pose same = pose;
  same.theta_z_deg = std::remainder(pose.theta_z_deg, 360);
  return std::abs(same.theta_z_deg) <= 90 ? same : flipped(same);
}

}  // namespace arcfpm
