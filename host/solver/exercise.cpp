#include "solver/exercise.hpp"

#include <map>
#include <span>

#include "solver/pupil_model.hpp"
#include "support/numbers.hpp"
#include "support/run.hpp"

namespace arcfpm {
namespace {

struct Tiles {
  TileShape shape;
  std::vector<TileInput> inputs;
  std::vector<TilePass> passes;
};

/// Gives the last frame its other modes, and now and then a ceiling or a displacement.
void enrich(const TileSizes& size, int turn, TilePass& pass) {
  const Mode first = pass.modes.back();
  for (int m = 1; m < size.modes; ++m) {
    const float along = m == 1 ? 0.9F : -0.8F;
    pass.modes.push_back({along * first.shift_y, along * first.shift_x, m <= turn % size.modes ? 0.5F : 0,
                          size.edge_width, m == 1});
  }
  FrameControl& frame = pass.frames.back();
  if (turn % 4 == 0) frame.ceiling = 0.9F;
  if (turn % 2 == 1) {
    frame.move_x = 0.5F / size.pupil_radius;
    frame.move_y = -1 / size.pupil_radius;
  }
}

/// Tiles take turns at counts of two bytes, of one byte, and floats alone.
void add_pixels(int side, int tile, TileInput& input) {
  const int bytes = 2 - tile % 3;
  const auto count = [=](int frame, int i) {
    return (bytes == 2 ? 300 : 100) + (i % side * 7 + i / side * (3 + tile) + frame * 11) % 41 - 20;
  };
  const auto response = [=](int i) {
    return PixelResponse{i == (97 + tile) % square(side) ? NAN : 1 + 0.01F * static_cast<float>(i % 3),
                         bytes == 2 ? -200.0F : 0};
  };
  input.read = [=](int frame, float* pixels) {
    for (int i = 0; i < square(side); ++i)
      pixels[i] = response(i).gain * static_cast<float>(count(frame, i)) + response(i).offset;
  };
  const auto read_counts = [=](int frame, void* counts) {
    for (int i = 0; i < square(side); ++i) {
      if (bytes == 1) static_cast<std::uint8_t*>(counts)[i] = count(frame, i);
      if (bytes == 2) static_cast<std::uint16_t*>(counts)[i] = count(frame, i);
    }
  };
  input.counts = {bytes, read_counts, [=](PixelResponse* all) {
                    for (int i = 0; i < square(side); ++i) all[i] = response(i);
                  }};
}

Tiles make_tiles(const Exercise& exercise) {
  const double reach = 2.2 * exercise.cutoff;
  const int side = exercise.camera_size;
  const bool rich = exercise.modes > 1;
  const TileOptics optics{exercise.cutoff,      reach, 1.5 / square(side), rich ? 3.0 / side : 0,
                          exercise.modes,       false, exercise.layers,    20,
                          0.3 / exercise.cutoff};
  Tiles tiles{exercise.block_grid > 0
                  ? make_block_shape(optics, side, exercise.block_grid, side / 8, exercise.frames, {})
                  : make_shape(optics, side, exercise.upsampling, exercise.frames, {}),
              {},
              {}};
  const PupilModel model(tiles.shape.size);
  for (int tile = 0; tile < exercise.tiles; ++tile) {
    TileInput input;
    TilePass pass;
    for (int j = 0; j < exercise.frames; ++j) {
      // A spiral from brightfield, over the pupil's edge, into darkfield.
      const auto shift =
          Complex(std::polar(reach * side * std::sqrt((j + 0.1) / exercise.frames), 2.4 * j + 0.1 * tile));
      const float level = std::abs(shift) < tiles.shape.size.pupil_radius ? 1 : 0.01F;
      input.frames.push_back({level / 100, -0.01F * level, shift.real(), shift.imag(), 0.6F, 0.9F});
      const float step = j % 50 == 3 ? 0 : j % 50 == 5 && tile % 2 == 0 ? -1 : 0.8F;
      pass.frames.push_back({1 + 0.02F * static_cast<float>(j % 3), 0.002F, j % 16 == 1 ? 9.0F : 0, step});
      if (j % 50 == 4) pass.frames.back().ignored = CellSet{0x0103070E00} << tile % 8;
      pass.modes.push_back({shift.real(), shift.imag()});
      if (rich) enrich(tiles.shape.size, j + tile, pass);
    }
    if (rich && tile % 2 == 0) {
      input.start = first_guess(tiles.shape, input);
      input.start[input.start.size() / 2 + tiles.shape.size.spectrum / 2 + 2] += Complex(0.1F, 0.2F);
    }
    add_pixels(side, tile, input);
    ZernikeVector aberration = ZernikeVector::Zero();
    aberration.segment<4>(kDefocusTerm) << 0.4, -0.2, 0.1 * (tile % 4), 0.1;
    pass.pupil = model.sample(aberration);
    pass.momentum = 0.5;
    if (tile % 2 == 0) pass.momentum_reach = square(tiles.shape.size.pupil_radius);
    pass.inwards = tile % 2 == 1;
    pass.pools = tile % 3 != 2;
    pass.differentiate = true;
    pass.maps = tile % 4 != 1;
    pass.remembers = tile % 4 != 2;
    pass.layer_shares.assign(exercise.layers, 1 / static_cast<float>(exercise.layers));
    if (exercise.layers > 1) pass.layers_reach = tile % 2 == 0 ? tiles.shape.size.spectrum / 2 - 1 : 5;
    tiles.inputs.push_back(std::move(input));
    tiles.passes.push_back(std::move(pass));
  }
  return tiles;
}

template <class T>
std::vector<T*> pointers(T* first, int count) {
  std::vector<T*> all(count);
  std::iota(all.begin(), all.end(), first);
  return all;
}

void make_pass(Batch& batch, const std::vector<TilePass*>& passes, PupilUpdate update) {
  batch.pass(passes, update);
  for (TilePass* pass : passes) {
    pass->restart = pass->pupil_changed = false;
    if (!pass->remembers) pass->momentum = 0;
    if (!pass->active || pass->layers_reach == 0) continue;
    pass->layers_changed = true;
    for (int layer = 0; layer < length(pass->layer_shares); ++layer)
      pass->layers.row(layer, 2)[layer - 3] += Complex(0.02F, -0.01F);
    pass->layer_shares.back() += std::exchange(pass->layer_shares[pass->inwards ? 0 : 1], 0);
  }
}

std::map<std::string, std::vector<Complex>> outputs(const Backend& backend, int worker,
                                                    const Exercise& exercise) {
  Tiles tiles = make_tiles(exercise);
  // One short of all, so that the last batch is partial wherever batches hold several tiles.
  const auto batch = backend.make_batch(worker, tiles.shape, std::max(1, exercise.tiles - 1));
  std::map<std::string, std::vector<Complex>> found;
  const auto keep = [&](const char* name, const auto& values) {
    found[name].insert(found[name].end(), values.begin(), values.end());
  };
  for (int first = 0; first < exercise.tiles; first += batch->capacity()) {
    const int count = std::min(batch->capacity(), exercise.tiles - first);
    batch->load(pointers<const TileInput>(&tiles.inputs[first], count), std::vector(count, exercise.frames));
    for (int pass = 0; pass < exercise.passes; ++pass) {
      if (exercise.tiles > 1) tiles.passes[1].active = pass != 1;
      make_pass(*batch, pointers(&tiles.passes[first], count), exercise.update);
    }
    for (const auto& image : batch->images()) keep("image", image);
  }
  for (const TilePass& pass : tiles.passes) {
    keep("change", std::array{pass.change});
    for (const CellSums& cell : pass.cells) {
      keep("cells' misfit", std::array{cell.misfit});
      keep("cells' light", std::array{cell.light});
    }
    keep("layers", pass.layers.values);
    keep("pupil", pass.pupil.value);
    keep("pupil descent", pass.pupil_descent);
    keep("pupil weight", pass.pupil_weight);
    for (const ModeGradient& sums : pass.gradients) {
      // A move's sums are often zero but for rounding, so they are measured against the opening's.
      const float radius = tiles.shape.size.pupil_radius;
      keep("gradient", std::span(sums.descent));
      keep("gradient", std::array{sums.move_x / radius, sums.move_y / radius});
      keep("gradient's products", std::span(sums.products));
      keep("gradient's products",
           std::array{sums.power_kx / radius, sums.power_ky / radius, sums.power_kk / square(radius)});
    }
    for (const FrameSums& sums : pass.sums) {
      keep("misfit", std::array{sums.misfit, sums.cross});
      keep("power", std::array{sums.power});
      keep("excess", std::array{sums.excess});
      // The SIMD back end sums this one from an approximate reciprocal, as it only scales a step.
      keep("inverse_power", std::array{Complex(0.01F * std::log1p(sums.inverse_power), 1)});
    }
  }
  return found;
}

}  // namespace

double disagreement(const Backend& backend, int worker, const Backend& reference, const Exercise& exercise) {
  auto found = outputs(backend, worker, exercise);
  double worst = 0;
  for (const auto& [name, expected] : outputs(reference, 0, exercise)) {
    if (found[name].size() != expected.size()) return HUGE_VAL;
    double difference = 0;
    double size = 1e-30;
    for (std::size_t i = 0; i < expected.size(); ++i) {
      difference += std::norm(found[name][i] - expected[i]);
      size += std::norm(expected[i]);
    }
    // Gradients come from the few pixels on the pupil's edge, where rounding counts for more.
    constexpr double kLooserForGradients = 10;
    if (name.starts_with("gradient")) size *= square(kLooserForGradients);
    worst = std::isfinite(difference) ? std::max(worst, std::sqrt(difference / size)) : HUGE_VAL;
  }
  return worst;
}

double update_rate(const Backend& backend, int worker, Exercise exercise, double seconds) {
  exercise.modes = 1;
  Tiles tiles = make_tiles(exercise);
  for (TilePass& pass : tiles.passes) {
    for (FrameControl& frame : pass.frames) frame.step = 0.5;
    pass.differentiate = pass.maps = false;
  }
  const auto batch = backend.make_batch(worker, tiles.shape, exercise.tiles);
  const int count = std::min(batch->capacity(), exercise.tiles);
  batch->load(pointers<const TileInput>(tiles.inputs.data(), count), std::vector(count, exercise.frames));
  const auto passes = pointers(tiles.passes.data(), count);
  make_pass(*batch, passes, exercise.update);
  const Stopwatch clock;
  double updates = 0;
  while (updates == 0 || clock.seconds() < seconds) {
    make_pass(*batch, passes, exercise.update);
    updates += count * exercise.frames;
  }
  return updates / clock.seconds();
}

}  // namespace arcfpm
