#pragma once

#include <optional>

#include "frames/survey.hpp"

namespace arcfpm {

/// The radius of the discs in the brightfield frames' spectra, if they show clearly. Arcs fix only the
/// product of NA and height, but with it each disc's centre in units of its radius. Without their pose the
/// centres are free, and the radius can be 4% off.
std::optional<double> na_from_spectra(const Stack& stack, const Survey& survey, const Microscope& microscope,
                                      const std::optional<Pose>& from_arcs);

}  // namespace arcfpm
