#pragma once

#include <optional>

#include "fit/board_fit.hpp"
#include "frames/survey.hpp"

namespace arcfpm {

/// The radius of the discs in the brightfield frames' spectra, or the stated NA unless they clearly show
/// another. Arcs fix only the product of NA and height, but with it each disc's centre in units of its
/// radius.
double na_from_spectra(const Stack& stack, const Survey& survey, const Microscope& microscope,
                       const std::optional<BoardEstimate>& from_arcs);

}  // namespace arcfpm
