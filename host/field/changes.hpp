#pragma once

// What has happened to a microscope, in the user's words.

#include <string>

#include "model/instrument.hpp"

namespace arcfpm {

/// Such as "the board has shifted by 0.30 mm"; empty if the image would not show the difference.
std::vector<std::string> changes_of_light(const Illumination& before, const Illumination& now);
/// The same for a change of the pupil, without its focus.
std::vector<std::string> changes_of_pupil(const ZernikeVector& change);
/// Both, with the pupil on the axis.
std::vector<std::string> changes_of(const Instrument& before, const Instrument& now);

}  // namespace arcfpm
