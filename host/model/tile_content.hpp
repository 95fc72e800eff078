#pragma once

// What the survey's thumbnails tell of an area before any of its pixels are read. In doubt they say that
// there is something.

#include "frames/survey.hpp"
#include "optics/illumination.hpp"

namespace arcfpm {

/// In NAs: frames from within this hold the phase of middle periods, and the tails of the arcs.
inline constexpr double kInnerReach = 1.4;

/// In NA: how far from the axis the frames are lit that add anything to an area. That is one NA beyond the
/// inner frames and all that show more than noise: frames that are each too faint to show it still add to the
/// detail of those whose windows they share. For single LEDs.
double reach_of_detail(const Survey& survey, const Illumination& light, const cv::Rect& area);

/// Whether an area is bright, and shows nothing but noise in all frames that have no fringes there.
bool is_bare_glass(const Survey& survey, const Illumination& light, const cv::Rect& area);

/// The same with room for dirt, and for faint cells.
bool is_nearly_bare(const Survey& survey, const cv::Rect& area);

}  // namespace arcfpm
