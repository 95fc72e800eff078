#pragma once

// Slow phase is recorded only in and beside the arcs, whose fringes are wider than a tile. Blocks are large
// enough to model them, and take only the frames near the pupil's edge.

#include "model/tile_factory.hpp"

namespace arcfpm {

/// Turns the blocks of one stack into the solver's problems.
class BlockFactory {
 public:
  /// `tiles` must outlive the factory and its problems.
  BlockFactory(const TileFactory& tiles, const cv::Rect& area);

  /// What the blocks measure. Each is solved with a free margin around that.
  [[nodiscard]] const TileGrid& grid() const { return grid_; }
  [[nodiscard]] const Stack& stack() const { return tiles_->stack; }
  [[nodiscard]] const TileShape& shape() const { return shape_; }
  [[nodiscard]] int upsampling() const { return shape_.size.image / shape_.size.camera; }
  /// Without an arc near it, a block would know nothing that its tiles do not.
  [[nodiscard]] bool has_arcs(const cv::Rect& block) const;
  [[nodiscard]] TileProblem problem(const cv::Rect& block, const Field& field) const;
  [[nodiscard]] SolvePlan plan() const;
  /// A solved block's image without its margin.
  [[nodiscard]] ComplexImage measured_part(std::vector<Complex>& image) const;
  /// In mm: the longest period of phase that the frames hold in an area, in its worst direction, with or
  /// without their arcs.
  [[nodiscard]] double longest_period_mm(const cv::Rect& area, bool with_arcs) const;

 private:
  [[nodiscard]] TileOptics block_optics() const;
  void make_shape(int side, int samples);
  /// How far a frame's light is inside the pupil's edge at a block's centre, in NA.
  [[nodiscard]] double inside(int led, const cv::Rect& block) const;
  [[nodiscard]] std::vector<int> choose_frames(const cv::Rect& block) const;

  const TileFactory* tiles_;
  /// In NA: the edge's width, and how near to it a frame shows an arc in a block.
  double edge_width_ = 0;
  double arc_reach_ = 0;
  int modes_ = 2;
  int margin_ = 0;
  TileGrid grid_;
  TileShape shape_;
};

}  // namespace arcfpm
