#pragma once

// A section that is not flat is out of focus in parts of a tile, whatever the tile's pupil. Such a tile is
// solved for several planes, and each pixel is interpolated between those nearest to its own height.

#include <span>

#include "model/tile_factory.hpp"
#include "solver/solvers.hpp"

namespace arcfpm {

/// Planes count from that in focus, up to this many to each side.
inline constexpr int kMostPlanesAside = 15;
/// Their Zernike coefficient.
double plane_defocus(int plane);

struct FocusSample {
  /// From the tile's centre, in tile widths.
  Vec2 place;
  /// The Zernike coefficient.
  double defocus;
  double weight;
};

/// The defocus coefficient over one tile, as a quadratic along each axis.
class Relief {
 public:
  explicit Relief(const std::vector<FocusSample>& samples);

  [[nodiscard]] double at(const Vec2& place) const;
  /// Enough to harm the image.
  [[nodiscard]] bool is_uneven() const;
  /// The neighbouring planes that the tile lies between; two or more.
  [[nodiscard]] const std::vector<int>& planes() const { return planes_; }
  /// From the square images of the planes.
  [[nodiscard]] std::vector<Complex> blend(const std::vector<std::vector<Complex>>& images) const;

 private:
  Eigen::Matrix<double, 9, 1> coefficients_;
  double variance_ = 0;
  std::vector<int> planes_;
};

/// Solves nine overlapping parts of each tile, from the innermost frames: each is flatter than its tile.
/// `start` gives the blocks' image of a part, or nothing.
std::vector<Relief> measure_reliefs(const TileFactory& factory, const std::vector<cv::Rect>& tiles,
                                    const Field& field,
                                    const std::function<ComplexImage(const cv::Rect&)>& start,
                                    Solvers& solvers);

struct SolvedTiles {
  std::vector<TileOutcome> outcomes;
  std::vector<std::vector<Complex>> images;
};

/// Solves each loaded tile for the planes of its relief. An outcome is that of the plane that fits best, with
/// the focus of the tile's centre and the updates of all planes. `start` gives the blocks' image of a loaded
/// tile in a plane, or nothing.
SolvedTiles solve_planes(BatchSolver& solver, const TileShape& shape, std::span<const Relief> reliefs,
                         const std::function<ComplexImage(int tile, int plane)>& start, SolvePlan plan);

}  // namespace arcfpm
