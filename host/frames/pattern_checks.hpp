#pragma once

#include "frames/checks.hpp"

namespace arcfpm {

struct PatternFacts {
  /// Frames with direct light, and the most LEDs in any other.
  int brightfield = 0;
  int most_dark_leds = 0;
  /// Frames in which direct light drowns darkfield LEDs, and darkfield frames whose windows overlap much.
  std::vector<int> mixed, overlapping;
  std::vector<int> unlit;
  /// How far the bright frames' light is off centre, in NAs, along the direction in which that is least.
  double least_asymmetry = 0;
};

PatternFacts describe_patterns(const Illumination& light);

/// What is wrong with a set of patterns, whatever the specimen.
std::vector<Finding> check_patterns(const Illumination& light);
/// The frames that have direct light where their pattern has none, or the reverse.
std::vector<int> frames_unlike_their_patterns(const Survey& survey, const Illumination& light);

}  // namespace arcfpm
