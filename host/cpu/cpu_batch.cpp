#include "cpu/cpu_batch.hpp"

#include <opencv2/core.hpp>

#include "solver/formulas.hpp"
#include "support/numbers.hpp"
#include "support/rows.hpp"
#include "support/transform.hpp"

namespace arcfpm {

void SingleTileBatch::pass(const std::vector<TilePass*>& tiles, PupilUpdate update) {
  TilePass& tile = *tiles.at(0);
  if (!tile.active) return;
  tile.sums.assign(size.frames, {});
  tile.cells.assign(tile.maps ? volume(size.frames, kCells) : 0, {});
  tile.pupil_descent.assign(update == PupilUpdate::pooled ? square(size.window) : 0, {});
  tile.pupil_weight.assign(tile.pupil_descent.size(), 0);
  tile.gradients.assign(update == PupilUpdate::pooled && tile.differentiate ? tile.modes.size() : 0, {});
  pass_tile(tile, update);
}

std::vector<std::vector<Complex>> SingleTileBatch::images() {
  std::vector<std::vector<Complex>> images(1);
  images[0].resize(volume(size.image, size.image));
  cv::Mat_<Complex> image(size.image, size.image, images[0].data());
  const int centre = size.spectrum / 2;
  const int reach = image_reach(size);
  std::vector<Complex> row(size.spectrum);
  for (int fy = -reach; fy <= reach; ++fy) {
    read_spectrum(centre + fy, row.data());
    multiply_row(row.data(), size.spectrum, shape.centring.data(), shape.centring[centre + fy]);
    Complex* line = image[wrapped(fy, size.image)];
    std::copy_n(&row[centre], reach + 1, line);
    std::copy_n(&row[centre - reach], reach, line + size.image - reach);
  }
  fourier_transform(image, true);
  for (int y = 0; y < size.image; ++y)
    multiply_row(image[y], size.image, shape.flattening.data(), shape.flattening[y]);
  return images;
}

}  // namespace arcfpm
