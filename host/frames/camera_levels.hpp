#pragma once

// The camera's noise, offset and ceiling, as the survey measures them.

#include "frames/survey.hpp"
#include "frames/thumbnails.hpp"

namespace arcfpm {

/// From differences of neighbours in the quietest parts of a frame.
double pixel_noise(const Stack& stack, int frame);

/// From the quietest of some bright cells all over a frame.
void find_bright_noise(const Stack& stack, int frame, Survey& survey);

/// Pixels that stand out alone in all of the darkest frames: sharper than any optics could make them.
std::vector<cv::Point> find_hot_pixels(const Stack& stack, const std::vector<int>& darkest,
                                       const Survey& survey);

double camera_ceiling(const FrameSource& frames, const std::vector<Thumbnail>& thumbnails,
                      const std::vector<double>& means);

/// No frame is darker than no light at all. If the darkest are, the offset is `measured` instead.
void check_offset(const Stack& stack, double darkest_level, double measured, double peak, Survey& survey);

/// What lies under all frames is no light of the specimen's, whose speckle would reach down to zero. The
/// solver would be slow to learn that.
void add_even_floor(const std::vector<double>& floors, const std::vector<double>& levels, Survey& survey);

}  // namespace arcfpm
