#pragma once

#include "frames/survey.hpp"

namespace arcfpm {

/// Survey::flattening, from the survey's offset, noise and ceiling; empty if the flat frame is dark. `peak`
/// is the frames' brightest pixel.
cv::Mat1f flattening_of(const Stack& stack, const Survey& survey, double peak,
                        std::vector<Finding>& findings);

}  // namespace arcfpm
