#include "optics/illumination.hpp"

#include "support/fail.hpp"
#include "support/numbers.hpp"

namespace arcfpm {

Eigen::Matrix2Xd Illumination::corner_incidences() const {
  Eigen::Matrix2Xd directions(2, 4 * led_count());
  int count = 0;
  for (int led = 0; led < led_count(); ++led) {
    const auto at = incidence_field(led);
    for (const int col : {0, microscope_.cols}) {
      for (const int row : {0, microscope_.rows}) directions.col(count++) = at(microscope_.point(col, row));
    }
  }
  return directions;
}

double Illumination::deepest_inside(int led) const {
  return na() - incidence(led).norm() + std::abs(wavefront_curvature(pose_)) * microscope_.point(0, 0).norm();
}

bool Illumination::lacks_darkfield() const {
  for (int frame = 0; frame < frame_count(); ++frame) {
    if (std::ranges::none_of(lamps(frame),
                             [&](const Lamp& lamp) { return incidence(lamp.led).norm() < na(); }))
      return false;
  }
  return true;
}

bool Illumination::is_dense_brightfield() const {
  constexpr std::size_t kMostFollowedLeds = 24;
  return std::ranges::any_of(microscope_.patterns,
                             [](const auto& lit) { return lit.size() > kMostFollowedLeds; }) &&
         lacks_darkfield();
}

double Illumination::synthetic_na() const { return corner_incidences().colwise().norm().maxCoeff() + na(); }

double Illumination::falloff(int led) const {
  const Led placed = led_of(led);
  const double distance = std::hypot(placed.xy.norm(), placed.depth);
  const double cosine = placed.depth / distance;
  return square(pose_.height_mm / distance) * cosine * (microscope_.flat ? cosine : 1);
}

double Illumination::fresnel_width() const {
  return std::sqrt(microscope_.wavelength_mm * std::abs(wavefront_curvature(pose_)) / 2);
}

double distance(const Illumination& a, const Illumination& b) {
  return std::sqrt((a.corner_incidences() - b.corner_incidences()).colwise().squaredNorm().mean());
}

std::vector<std::optional<int>> find_leds(const InstrumentRecord& record, const Microscope& microscope) {
  // Files round their numbers, and no two LEDs are this close.
  constexpr double kSamePlaceMm = 0.02;
  const auto& places = record.led_positions_mm;
  std::vector<std::optional<int>> found(microscope.led_count());
  for (int led = 0; led < length(found); ++led) {
    // Most data sets have the record's order, so the search starts there.
    for (int tried = 0; tried < length(places) && !found[led]; ++tried) {
      const int index = (led + tried) % length(places);
      if ((Vec3(places[index].data()) - microscope.board[led]).norm() < kSamePlaceMm) found[led] = index;
    }
  }
  return found;
}

PoseEstimate channel_of(const PoseEstimate& estimate, const DatasetInfo& info, int channel) {
  if (!estimate.channels.empty() && estimate.channels.size() != info.channels.size()) {
    fail(
        "the pose is for {} channels and the data set has {}; calibrate again, or remove 'channels' from the "
        "pose",
        estimate.channels.size(), info.channels.size());
  }
  return estimate.channels.empty() ? estimate : estimate.channels.at(channel);
}

Illumination illumination_of(const DatasetInfo& info, int channel, const PoseEstimate& estimate) {
  return illumination_of({info, channel}, channel_of(estimate, info, channel));
}

Illumination illumination_of(Microscope microscope, const PoseEstimate& own) {
  if (own.objective_na > 0) microscope.na = own.objective_na;
  const int listed = own.instrument ? length(own.instrument->led_positions_mm) : microscope.led_count();
  if (!own.led_offsets_mm.empty() && length(own.led_offsets_mm) != listed) {
    fail(
        "the pose has offsets for {} LEDs and the {} has {}; calibrate again, or remove "
        "'led_offsets_mm' from the pose",
        own.led_offsets_mm.size(), own.instrument ? "instrument" : "data set", listed);
  }
  if (own.instrument) {
    for (const std::optional<int> index : find_leds(*own.instrument, microscope)) {
      Vec2& offset = microscope.offsets.emplace_back(0, 0);
      if (index) offset += Vec2(own.instrument->led_offsets_mm.at(*index).data());
      if (index && !own.led_offsets_mm.empty()) offset += Vec2(own.led_offsets_mm[*index].data());
    }
  } else {
    for (const auto& [x, y] : own.led_offsets_mm) microscope.offsets.emplace_back(x, y);
  }
  return {std::move(microscope), own.pose};
}

}  // namespace arcfpm
