#pragma once

#include "stitch/field_view.hpp"
#include "stitch/glass_level.hpp"
#include "store/layout.hpp"
#include "store/tile_store.hpp"
#include "support/run.hpp"

namespace arcfpm {

/// A weighted mean of complex pieces. Amplitudes are averaged apart, so that phases that still disagree leave
/// no dark seam.
class Blend {
 public:
  explicit Blend(const cv::Rect& area)
      : area_(area), sum_(area.size(), Complex()), amplitudes_(area.size(), 0), weights_(area.size(), 0) {}

  /// The weights are separable, and cover the piece.
  void add(const ComplexImage& piece, const cv::Point& origin, const float* across, const float* down);
  /// 0 where nothing was added.
  ComplexImage finish();

 private:
  cv::Rect area_;
  ComplexImage sum_;
  cv::Mat1f amplitudes_, weights_;
};

/// Weights for a piece of `size` pixels that fade in and out over its overlaps, ignoring their outer parts.
std::vector<float> feather(int size, int overlap_before, int overlap_after);

/// One stack's stitched image, rendered in parts from its tiles. Pixels count from the corner of the solved
/// area.
class FieldImage {
 public:
  /// Solves the tiles' phases and levels the glass; advances `run` once per tile.
  FieldImage(const TileStore& store, const Layout& layout, int position, int channel, Run& run);

  /// All in focus, or with the focus on one plane.
  [[nodiscard]] ComplexImage render(const cv::Rect& area, std::optional<int> plane = {}) const;
  [[nodiscard]] cv::Rect area() const { return {{0, 0}, layout_->field_size()}; }
  /// The camera's counts for an amplitude of 1; 0 if that is not known.
  [[nodiscard]] double white() const { return white_; }
  [[nodiscard]] double glass_share() const { return level_.glass_share(); }
  /// The squared amplitude over the whole field, small and blurred.
  [[nodiscard]] cv::Mat1f coarse_power() const;
  /// It must outlive that, and stay where it is.
  [[nodiscard]] FieldView view() const {
    return {layout_->field_size(), [this](const cv::Rect& area) { return render(area); }, covered_};
  }

 private:
  [[nodiscard]] cv::Rect tile_area(int tile) const;
  /// The whole cells that begin in a tile's share of the field.
  [[nodiscard]] cv::Rect cells_of(int tile, int cell) const;

  const TileStore* store_;
  const Layout* layout_;
  int first_key_;
  std::vector<PhasePlane> phases_;
  /// By tile: how far it is trusted. By column and by row of tiles: how they fade into their neighbours.
  std::vector<float> trust_;
  std::vector<std::vector<float>> across_, down_;
  GlassLevel level_;
  /// That, or the cells that it is made from if they are fewer; and their share of the field.
  cv::Mat1f power_;
  Vec2 power_extent_ = Vec2::Ones();
  double covered_ = 0;
  double white_ = 0;
};

}  // namespace arcfpm
