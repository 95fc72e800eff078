#pragma once

// Frames leave open much of how detail is shared among layers, and empty ones collect noise. But a place's
// detail is strongest in the layer that it lies in, so between passes it is dimmed in the others.

#include <opencv2/core.hpp>

#include "solver/shape.hpp"

namespace arcfpm {

/// Depth is judged in so many cells along each side of a grid of 128.
inline constexpr int kDepthCellsPerSide = 32;

/// The frequencies that fit on a tile's grid are enough to tell depths apart.
inline int telling_reach(const TileSizes& size) { return size.grid / 2 - 1; }

/// Where each layer of a tile shows fine detail.
class LayerFocus {
 public:
  /// From the frequencies up to `reach`, or as far as is telling.
  LayerFocus(const TileShape& shape, const LayerSpectra& layers)
      : LayerFocus(shape, layers, telling_reach(shape.size)) {}
  LayerFocus(const TileShape& shape, const LayerSpectra& layers, int reach);

  /// Dims what is out of focus in the layers that it was made from. It serves only once.
  void dim_blurred(LayerSpectra& layers);
  /// As in TilePass: by each layer's RMS detail. If it `drops`, one that is sharp nowhere gets none.
  [[nodiscard]] std::vector<float> shares(bool drops) const;
  /// By cell, in layers from the middle one; NaN where nothing is sharp.
  [[nodiscard]] cv::Mat1f depths() const;
  /// For each layer, and halfway to the next: how far each cell has something sharp there. Empty if none has.
  [[nodiscard]] std::vector<cv::Mat1f> presence_by_half_step() const;

 private:
  /// In layers from the first.
  [[nodiscard]] float depth_near(int layer, int cell) const;

  int reach_;
  /// By layer: the image of its detail, which is empty if the layer is, and the mean square of that by cell.
  std::vector<ComplexImage> details_;
  std::vector<cv::Mat1f> powers_;
  /// The most of any layer.
  cv::Mat1f peak_;
};

/// A first guess lies in the middle layer, and would make that look sharp. This deals it out evenly, but for
/// its direct light.
void share_out_start(const TileShape& shape, const std::vector<Complex>& start, LayerSpectra& layers);

/// Multiplies an image by weights that lie at its cells' centres.
void weigh_by_cell(ComplexImage& image, cv::Mat1f weights);

}  // namespace arcfpm
