#pragma once

#include "solver/batch_solver.hpp"
#include "support/run.hpp"

namespace arcfpm {

/// A BatchSolver for each worker of a back end, as many as the memory allows.
class SolverPool {
 public:
  /// `tiles` is the most that one call of for_each_batch() will hand out.
  SolverPool(const Backend& backend, const TileShape& shape, int tiles, double budget_bytes, Run& run);

  /// Loads problem(first), problem(first + 1), ... into a worker's solver and calls body(solver, first),
  /// until `count` problems are done.
  void for_each_batch(int count, const std::function<TileProblem(int)>& problem,
                      const std::function<void(BatchSolver&, int first)>& body);

 private:
  const Backend& backend_;
  const TileShape& shape_;
  Run& run_;
  int wanted_ = 1;
  std::vector<std::unique_ptr<BatchSolver>> solvers_;
};

}  // namespace arcfpm
