#pragma once

#include "solver/tile_iteration.hpp"

namespace arcfpm {

/// Runs the algorithm on the tiles of one back-end batch.
class BatchSolver {
 public:
  /// `checkpoint` is called between passes, and may throw.
  BatchSolver(
      const Backend& backend, int worker, const TileShape& shape, int wanted,
      std::function<void()> checkpoint = [] {});

  [[nodiscard]] int capacity() const { return batch_->capacity(); }
  void load(std::vector<TileProblem> problems);
  /// The loaded tiles. Their priors may be changed between solves.
  std::vector<TileProblem>& problems() { return problems_; }
  [[nodiscard]] const std::vector<TileProblem>& problems() const { return problems_; }
  /// Solves the loaded tiles from the start.
  std::vector<TileOutcome> solve(const SolvePlan& plan);
  /// Sets each tile's defocus to that which fits its innermost frames best.
  void search_focus(const Recipe& recipe);
  std::vector<std::vector<Complex>> images() { return batch_->images(); }
  [[nodiscard]] const PupilModel& pupil_model() const { return model_; }
  Batch& batch() { return *batch_; }

 private:
  std::unique_ptr<Batch> batch_;
  TileSizes size_;
  PupilModel model_;
  std::function<void()> checkpoint_;
  std::vector<TileProblem> problems_;
};

}  // namespace arcfpm
