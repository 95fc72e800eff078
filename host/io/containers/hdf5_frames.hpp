#pragma once

#include "io/containers/frame_source.hpp"
#include "io/containers/hdf5.hpp"

namespace arcfpm {

/// The frames array[leading..., :, :, :] of any numeric type and layout.
FrameSource hdf5_frames(const h5::Node& array, const h5::Shape& leading = {});

h5::Type hdf5_type(int depth);

}  // namespace arcfpm
