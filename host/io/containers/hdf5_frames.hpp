#pragma once

#include "io/containers/arrays.hpp"
#include "io/containers/hdf5.hpp"

namespace arcfpm {

/// The frames array[leading..., :, :, :] of any numeric type and layout.
FrameSource hdf5_frames(const h5::Node& array, const h5::Shape& leading = {});

/// Any array that can be taken for frames, as frames_extent() says.
FrameSource hdf5_array_frames(const h5::Node& array, FrameAxis axis);

/// The other files that hold an array's values, by a link or as a virtual data set's sources. Refuses an
/// array that lacks one.
std::vector<std::filesystem::path> linked_files(const h5::Node& array);

h5::Type hdf5_type(int depth);

}  // namespace arcfpm
