#pragma once

#include <opencv2/core/mat.hpp>

#include "solver/contract.hpp"
#include "solver/recipe.hpp"

namespace arcfpm {

inline constexpr int kMinGrid = 64;
inline constexpr int kMaxGrid = 256;

/// The share of a block's side, at each edge, in which nothing is measured. It stands for all the light that
/// comes from outside.
inline constexpr double kMarginShare = 3.0 / 32;
inline int margin_of(int side) { return static_cast<int>(kMarginShare * side); }

using ComplexImage = cv::Mat_<Complex>;

/// The optics as a tile sees them, in cycles per camera pixel.
struct TileOptics {
  double cutoff = 0;
  /// The largest wave-vector component of any frame in any tile.
  double max_shift = 0;
  /// The wave vector's change per camera pixel.
  double curvature = 0;
  /// The widest that the pupil's edge may be; 0 is sharp.
  double edge_width = 0;
  int modes = 1;
  /// Tiles have a free margin, as blocks do.
  bool with_margin = false;
  /// As in TileSizes, and the sine that one cycle per camera pixel stands for.
  int layers = 1;
  double layer_turn = 0;
  double sine_per_cycle = 0;
};

/// Camera pixels per grid sample that the optics call for: over 1 for oversampled frames.
double natural_step(double cutoff);

/// The most camera pixels that are planned for a grid of `samples`.
int largest_tile(double cutoff, int samples);

TileShape make_shape(const TileOptics& optics, int camera_size, int upsampling, int frames,
                     const Recipe& recipe);

/// A block's wavefront is not rounded off. It fades out within a margin of this many camera pixels instead,
/// in which nothing is measured.
TileShape make_block_shape(const TileOptics& optics, int camera_size, int grid, int margin, int frames,
                           const Recipe& recipe);

/// A tile's first guess from its image at any sampling. It stops at the pupil's radius: further out, a block
/// with few darkfield frames can invent a grating to explain an arc's tail, and nothing may contradict it.
std::vector<Complex> spectrum_of(const TileShape& shape, const ComplexImage& image);

/// Fills a row of a spectrum from -reach to reach. `line` points at zero frequency.
using RowReader = std::function<void(int fy, int reach, Complex* line)>;
/// The image of a spectrum, which is taken to end at `reach` if the image could hold more.
std::vector<Complex> image_of(const TileShape& shape, int reach, const RowReader& read);

/// Whether an image is all numbers, of a size that a specimen could have.
bool is_plausible(const std::vector<Complex>& image);

/// The least-squares estimate of an image, band-limited to 2 * cutoff, at `outputs` points from `inputs`
/// pixels.
Resampler make_resampler(int inputs, int outputs, double cutoff, bool undo_pixel_response);

}  // namespace arcfpm
