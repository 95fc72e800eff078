#pragma once

#include "optics/geometry.hpp"
#include "solver/shape.hpp"

namespace arcfpm {

/// In pixels: how far the values that make one of resampled() lie from it.
inline constexpr int kResamplingReach = 4;
/// Places are rounded to this, so that the shards of every release merge into the same image.
inline constexpr int kPlacesPerPixel = 32;

/// Pixel (x, y) is `image` at start + step * (x, y), by Lanczos' filter. The border is repeated.
ComplexImage resampled(const ComplexImage& image, const Vec2& start, double step, const cv::Size& size);

}  // namespace arcfpm
