#pragma once

#include "report/pictures.hpp"
#include "solver/tile_iteration.hpp"
#include "store/layout.hpp"

namespace arcfpm {

/// An RGB picture of the whole result, and what its colours mean.
struct TileMap {
  cv::Mat picture;
  std::string caption;
};

/// Where a result's tiles lie, and what they found.
class TileMaps {
 public:
  /// The lowest power of ten of a misfit that is shown.
  static constexpr double kLowestMisfit = -4;

  /// The result must outlive it.
  explicit TileMaps(const ResultFile& result);

  /// In the result's pixels.
  [[nodiscard]] cv::Rect placed(const cv::Rect& camera_area, int position) const;
  /// One row per tile of a stack, from an array under /tiles.
  [[nodiscard]] cv::Mat1f rows_of(const char* name, int position, int channel) const;
  /// All are `factor` times smaller than the result.
  [[nodiscard]] TileMap quality(int channel, int factor) const;
  [[nodiscard]] TileMap focus(int channel, int factor) const;
  /// White where all is good; nothing for a result that has no such map. Without a channel, the worst of all.
  [[nodiscard]] std::optional<TileMap> verdict(std::optional<int> channel, int factor) const;

  const Layout layout;

 private:
  /// value(the tile's row of `name`, its status) over each tile; NaN where there is none.
  [[nodiscard]] cv::Mat1f painted(const char* name, int channel, int factor,
                                  const std::function<double(const cv::Mat1f&, TileStatus)>& value) const;

  const ResultFile* result_;
  std::vector<double> origins_;
};

}  // namespace arcfpm
