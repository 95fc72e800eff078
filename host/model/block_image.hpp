#pragma once

// What tiles take from the blocks: their first guess, and the slow phase that they cannot see themselves.

#include "model/tiling.hpp"

namespace arcfpm {

/// The blocks whose measured parts touch an area.
std::vector<int> blocks_under(const TileGrid& blocks, const cv::Rect& area);

/// An area's image, blended from the blocks' images, each `upsampling` times its measured part. It is empty
/// if all of those are, and depends on no block but those under the area. `image_of` gives a part of one.
ComplexImage blend_blocks(const TileGrid& blocks, int upsampling, const cv::Rect& area,
                          const std::function<ComplexImage(int block, const cv::Rect& part)>& image_of);

/// The factors that give `image` the slow phase of `start`, which shows the same square at any sampling.
/// `cutoff` is the pupil's radius in cycles per side.
ComplexImage slow_phase_turns(const ComplexImage& image, const ComplexImage& start, double cutoff);
void multiply_by(ComplexImage& image, const ComplexImage& factors);

}  // namespace arcfpm
