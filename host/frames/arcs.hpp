#pragma once

#include "frames/survey.hpp"

namespace arcfpm {

struct ArcShapes {
  /// In NA; 0 without arcs.
  double blur = 0;
  /// By LED, in NA: how much deeper within the pupil its arc shows it.
  std::map<int, double> deeper{};

  /// In NA: how far a typical arc is out of place.
  [[nodiscard]] double typical_move() const;
};

/// A survey's lighting maps, set against poses of a microscope's board.
struct Arcs {
  Arcs(const Survey& surveyed, const Microscope& described)
      : survey(surveyed), microscope(described), maps(survey.lighting_maps) {}

  [[nodiscard]] Vec2 point(double col, double row) const {
    return microscope.point((col + 0.5) * survey.bin, (row + 0.5) * survey.bin);
  }
  [[nodiscard]] std::vector<int> leds() const;
  [[nodiscard]] int arc_count() const;
  /// The share of the arc frames' clear pixels that a pose puts on the right side.
  [[nodiscard]] double agreement(const Pose& pose) const;
  /// The same, but allowing that a sharp Fresnel edge is half bright only some way inside the boundary. Under
  /// a telecentric objective that can be a large part of the field, and the true pose would look wrong.
  [[nodiscard]] double fair_agreement(const Pose& pose) const;
  /// By that, or by the lighting: where a whole frame lies on the soft edge, the specimen decides its pixels'
  /// side.
  [[nodiscard]] bool agree_with(const Pose& pose, double least_share) const;
  /// The mean square by which the lighting differs from a pose's, over all frames near the pupil.
  [[nodiscard]] double lighting_misfit(const Pose& pose) const;
  /// The same for each of the maps.
  [[nodiscard]] std::vector<double> lighting_misfits(const Pose& pose) const;
  /// The places and the blur that make the pose's edges most like the observed ones. A blur that is known is
  /// held.
  [[nodiscard]] ArcShapes shapes(const Pose& pose, double known_blur = 0) const;

  const Survey& survey;
  const Microscope& microscope;
  const std::vector<LightingMap>& maps;
};

}  // namespace arcfpm
