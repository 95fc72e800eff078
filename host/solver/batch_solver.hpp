#pragma once

#include "solver/tile_iteration.hpp"

namespace arcfpm {

/// Runs the algorithm on the tiles of one back-end batch.
class BatchSolver {
 public:
  /// `checkpoint` is called between passes, and may throw.
  BatchSolver(
      const Backend& backend, int worker, TileShape shape, int wanted,
      std::function<void()> checkpoint = [] {});

  [[nodiscard]] const TileShape& shape() const { return *shape_; }
  [[nodiscard]] int capacity() const { return batch_->capacity(); }
  /// Frames are read when a solve first needs them.
  void load(std::vector<TileProblem> problems);
  /// The loaded tiles. Their priors may be changed between solves.
  std::vector<TileProblem>& problems() { return problems_; }
  [[nodiscard]] const std::vector<TileProblem>& problems() const { return problems_; }
  /// Solves the loaded tiles from the start.
  std::vector<TileOutcome> solve(const SolvePlan& plan);
  /// The same pass by pass. next_pass() returns whether it made one.
  void begin(const SolvePlan& plan);
  bool next_pass();
  [[nodiscard]] std::vector<TileIteration>& tiles() { return tiles_; }
  /// Lets go of the tiles and of all that they refer to.
  void unload();
  /// Sets each tile's defocus to that which fits its innermost frames best.
  void search_focus(const Recipe& recipe);
  std::vector<std::vector<Complex>> images() { return batch_->images(); }
  /// After a solve, for passes that only measure.
  Batch& batch() { return *batch_; }

 private:
  void read_needed_frames();

  std::unique_ptr<const TileShape> shape_;
  std::unique_ptr<Batch> batch_;
  TileSizes size_;
  PupilModel model_;
  std::function<void()> checkpoint_;
  std::vector<TileProblem> problems_;
  std::vector<TileIteration> tiles_;
  bool sequential_ = false;
  /// How many frames of each tile the batch holds; empty if it does not hold these tiles.
  std::vector<int> frames_held_;
};

}  // namespace arcfpm
