#pragma once

#include "frames/survey.hpp"
#include "solver/contract.hpp"

namespace arcfpm {

/// Gives an LED's raw pixels of that part of a tile which lies inside the frames.
using RawReader = std::function<cv::Mat(int led)>;

/// In an area, the clean value from which on a pixel may have been clipped.
double lowest_ceiling(const Stack& stack, const Survey& survey, const cv::Rect& area);

/// Lets `input` read the LEDs in `order`, without the camera's flaws. All outside `measured` is ignored. By
/// default the pixels come from the stack, which must outlive `input`.
void attach_clean_pixels(TileInput& input, const Stack& stack, const Survey& survey, const cv::Rect& tile,
                         const cv::Rect& measured, std::vector<int> order, RawReader read = {});

}  // namespace arcfpm
