#include "cpu/cpu_batch.hpp"

#include <opencv2/core.hpp>

#include "solver/formulas.hpp"
#include "support/numbers.hpp"

namespace arcfpm {

void SingleTileBatch::pass(const std::vector<TilePass*>& tiles, PupilUpdate update) {
  TilePass& tile = *tiles.at(0);
  if (!tile.active) return;
  tile.sums.assign(size.frames, {});
  tile.pupil_descent.assign(update == PupilUpdate::pooled ? square(size.window) : 0, {});
  tile.pupil_weight.assign(tile.pupil_descent.size(), 0);
  tile.gradients.assign(update == PupilUpdate::pooled && tile.differentiate ? tile.modes.size() : 0, {});
  pass_tile(tile, update);
}

std::vector<std::vector<Complex>> SingleTileBatch::images() {
  std::vector<std::vector<Complex>> images(1, std::vector<Complex>(volume(size.image, size.image)));
  cv::Mat_<Complex> image(size.image, size.image, images[0].data());
  const int centre = size.spectrum / 2;
  const int reach = image_reach(size);
  for (int fy = -reach; fy <= reach; ++fy) {
    Complex* line = image[wrapped(fy, size.image)];
    for (int fx = -reach; fx <= reach; ++fx) {
      line[fx < 0 ? fx + size.image : fx] =
          spectrum_at(centre + fy, centre + fx) * shape.centring[centre + fy] * shape.centring[centre + fx];
    }
  }
  cv::dft(image, image, cv::DFT_INVERSE);
  for (int row = 0; row < size.image; ++row) {
    for (int col = 0; col < size.image; ++col)
      image(row, col) *= shape.flattening[row] * shape.flattening[col];
  }
  return images;
}

}  // namespace arcfpm
