#include "cpu/cpu_batch.hpp"

#include "solver/shape.hpp"
#include "support/numbers.hpp"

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
    for_rows([&](int layer, int fy, const Complex* line) {
      if (tile.layer_shares[layer] > 0) write_row(layer, fy, layers.reach, line);
    });
  pass_tile(tile, update);
  if (tile.layers_reach == 0) return;
  layers.reach = tile.layers_reach;
  layers.values.resize(volume(size.layers, layers.side(), layers.side()));
  for_rows([&](int layer, int fy, Complex* line) { read_row(layer, fy, layers.reach, line); });
}

std::vector<std::vector<Complex>> SingleTileBatch::images() {
  std::vector<Complex> other(size.spectrum);
  std::vector<std::vector<Complex>> images;
  images.push_back(image_of(shape, size.spectrum, [&](int fy, int reach, Complex* line) {
    read_row(0, fy, reach, line);
    for (int layer = 1; layer < size.layers; ++layer) {
      read_row(layer, fy, reach, &other[reach]);
      std::transform(line - reach, line + reach + 1, other.begin(), line - reach, std::plus());
    }
  }));
  return images;
}

}  // namespace arcfpm
