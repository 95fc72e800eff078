#pragma once

#include <span>

#include "stitch/field_view.hpp"

namespace arcfpm {

/// The pairs of fields, the earlier first, that overlap by more than a corner, or else lie within `slack`
/// pixels of each other. Each field names only its nearest few, so they grow with the fields and not with
/// their square. Fields whose corner is NaN have none.
std::vector<std::pair<int, int>> neighbours_of(std::span<const Vec2> corners, const cv::Size& field,
                                               int slack = 0);

}  // namespace arcfpm
