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
  LayerSpectra& layers = tile.layers;
  const auto for_rows = [&](auto visit) {
    for (int layer = 0; layer < size.layers; ++layer) {
      for (int fy = -layers.reach; fy <= layers.reach; ++fy) visit(layer, fy, layers.row(layer, fy));
    }
  };
  if (tile.layers_changed)
    for_rows([&](int layer, int fy, const Complex* line) { write_row(layer, fy, layers.reach, line); });
  pass_tile(tile, update);
  if (tile.layers_reach == 0) return;
  layers.reach = tile.layers_reach;
  layers.values.resize(volume(size.layers, layers.side(), layers.side()));
  for_rows([&](int layer, int fy, Complex* line) { read_row(layer, fy, layers.reach, line); });
}

std::vector<std::vector<Complex>> SingleTileBatch::images() {
  std::vector<std::vector<Complex>> images(1);
  images[0].resize(volume(size.image, size.image));
  cv::Mat_<Complex> image(size.image, size.image, images[0].data());
  const int centre = size.spectrum / 2;
  const int reach = image_reach(size);
  std::vector<Complex> row(2 * reach + 1), other(row.size());
  for (int fy = -reach; fy <= reach; ++fy) {
    read_row(0, fy, reach, &row[reach]);
    for (int layer = 1; layer < size.layers; ++layer) {
      read_row(layer, fy, reach, &other[reach]);
      std::ranges::transform(row, other, row.begin(), std::plus());
    }
    multiply_row(row.data(), length(row), &shape.centring[centre - reach], shape.centring[centre + fy]);
    Complex* line = image[wrapped(fy, size.image)];
    std::copy_n(&row[reach], reach + 1, line);
    std::copy_n(row.begin(), reach, line + size.image - reach);
  }
  fourier_transform(image, true);
  for (int y = 0; y < size.image; ++y)
    multiply_row(image[y], size.image, shape.flattening.data(), shape.flattening[y]);
  return images;
}

}  // namespace arcfpm
