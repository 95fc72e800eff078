#pragma once

#include <optional>

#include "model/field.hpp"
#include "optics/geometry.hpp"
#include "solver/tile_iteration.hpp"
#include "store/tile_store.hpp"

namespace arcfpm {

/// What is kept of a solved tile.
struct TileRecord {
  TileStatus status = TileStatus::converged;
  /// Of its stack's frames.
  std::uint32_t digest = 0;
  /// The misfit by pass.
  std::vector<float> history{};
  std::array<double, kZernikeCount> zernike{};
  /// The mean misfit of the frames that were measured and not solved.
  std::optional<double> held_out_misfit{};
  /// The longest period of phase that the frames hold here; 0 if that is not known.
  double longest_period_m = 0;
  /// Of its stack: clear glass in camera counts, or 0 if that is not known, and what its probes said.
  double white = 0;
  std::optional<StackQuality> quality{};
  std::optional<TileEvidence> evidence{};
  std::vector<Complex> image{};
  std::vector<Complex> pupil{};
  /// Of a tile that was solved in layers: as depths_of() gives them, and as in Record.
  std::vector<float> depths{};
  std::vector<std::vector<Complex>> planes{};
};

/// The distance from focus in metres, away from the LEDs, of a tile that shows a specimen.
std::optional<double> focus_of(const TileRecord& tile, const Microscope& microscope);

Record to_record(TileRecord tile);
/// Throws InputError if the record is damaged.
TileRecord read_tile(const TileStore& store, int key, bool with_image);

/// The digest of each stack that has tiles from `first` to before `end`, by its number.
Json stack_digests(const TileStore& store, int first, int end, int tiles_per_stack);

}  // namespace arcfpm
