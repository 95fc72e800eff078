#pragma once

#include "frames/survey.hpp"

namespace arcfpm {

/// The share of its area that a pupil has in common with that of the nearest LED.
double spectral_overlap(const Illumination& light);

/// The frames that are bright where the pose says dark, or the reverse.
std::vector<int> frames_on_wrong_side(const Survey& survey, const Illumination& light);

/// Sampling, spectral overlap, and any patterns.
std::vector<Finding> check_optics(const Illumination& light);
/// The survey's findings, a Bayer mosaic, NaN, dead and saturated frames, predicted against observed bright
/// ones, amplitude against intensity, and the board's orientation unless that is `known_right`.
std::vector<Finding> check_data(const Stack& stack, const Survey& survey, const Illumination& light,
                                bool known_right = false);
/// Warns of what both checks find, and returns what is harmful or was mended.
std::vector<Finding> warn_of_findings(const Stack& stack, const Survey& survey, const Illumination& light,
                                      bool known_right, Run& run);

}  // namespace arcfpm
