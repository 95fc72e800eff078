#pragma once

// Frames leave open much of how detail is shared among layers, and empty ones collect noise. But a place's
// detail is strongest in the layer that it lies in, so between passes it is dimmed in the others.

#include "solver/shape.hpp"

namespace arcfpm {

/// Depth is judged in so many cells along each side of a grid of 128.
inline constexpr int kDepthCellsPerSide = 32;

/// The frequencies that fit on a tile's grid are enough to tell depths apart.
inline int telling_reach(const TileSizes& size) { return size.grid / 2 - 1; }

/// Where each layer of a tile shows fine detail.
class LayerFocus {
 public:
  /// From the frequencies up to `reach`.
  LayerFocus(const TileShape& shape, const LayerSpectra& layers, int reach);

  /// Dims what is out of focus in the layers that it was made from. It serves only once.
  void dim_blurred(LayerSpectra& layers);
  /// As in TilePass: by each layer's RMS detail. If it `drops`, one that is sharp nowhere gets none.
  [[nodiscard]] std::vector<float> shares(bool drops) const;
  /// By cell, in layers from the middle one; NaN where nothing is sharp.
  [[nodiscard]] cv::Mat1f depths() const;

 private:
  int reach_;
  /// By layer: the image of its detail, which is empty if the layer is, and the mean square of that by cell.
  std::vector<ComplexImage> details_;
  std::vector<cv::Mat1f> powers_;
  /// The most of any layer.
  cv::Mat1f peak_;
};

/// By cell, as LayerFocus gives them, from no more frequencies than that needs.
cv::Mat1f depths_in(const TileShape& shape, const LayerSpectra& layers);

}  // namespace arcfpm
