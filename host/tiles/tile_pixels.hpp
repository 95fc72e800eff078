#pragma once

#include "frames/survey.hpp"

namespace arcfpm {

/// Gives an LED's raw pixels of that part of a tile which lies inside the frames.
using RawReader = std::function<cv::Mat(int led)>;

/// In an area, the value of clean_pixels() from which on a pixel may have been clipped.
double lowest_ceiling(const Stack& stack, const Survey& survey, const cv::Rect& area);

/// TileInput::read for the LEDs in `order`, without the camera's flaws. All outside `measured` is ignored.
/// By default the pixels come from the stack. The references must outlive the result.
std::function<void(int, float*)> clean_pixels(const Stack& stack, const Survey& survey, const cv::Rect& tile,
                                              const cv::Rect& measured, std::vector<int> order,
                                              RawReader read = {});

}  // namespace arcfpm
