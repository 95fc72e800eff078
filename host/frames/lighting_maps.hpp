#pragma once

#include "frames/survey.hpp"

namespace arcfpm {

/// Survey::lighting_maps, from the rest of a survey.
std::vector<LightingMap> lighting_maps(const Survey& survey, const Microscope& microscope);

}  // namespace arcfpm
