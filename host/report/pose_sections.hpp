#pragma once

#include "store/preview.hpp"

namespace arcfpm {

/// The pose with its uncertainties, the LEDs as stated and as found, and the arcs over the frames, as HTML.
std::string pose_sections(const Microscope& microscope, const PoseEstimate& estimate,
                          const std::optional<Preview>& preview);

}  // namespace arcfpm
