#pragma once

#include <atomic>
#include <deque>
#include <mutex>

#include "solver/batch_solver.hpp"

namespace arcfpm {

/// A solver that goes back to its owner when this is dropped.
using SolverLease = std::unique_ptr<BatchSolver, std::function<void(BatchSolver*)>>;

/// Deals problems out to workers, a batch at a time.
class BatchQueue {
 public:
  struct Turn {
    /// Loaded with the problems from `first` on. Null if nothing is left.
    SolverLease solver;
    int first = 0;
  };

  struct Sizes {
    int problems, per_batch, workers;
    /// Workers would stand idle while the last batches finish. If there is memory for it, those all start
    /// early, and take turns with the ones before.
    bool shares_the_end;
  };

  BatchQueue(const Sizes& sizes, std::function<SolverLease(int worker)> lease,
             std::function<TileProblem(int)> problem)
      : sizes_(sizes), lease_(std::move(lease)), problem_(std::move(problem)) {}

  /// Calls body(worker, turn) for each batch. Each call must finish one, which may be another than it got.
  void run(const std::function<void(int worker, Turn)>& body);
  /// Between passes: the batch that the worker goes on with, which is mostly the same.
  Turn next(int worker, Turn unfinished);

 private:
  Sizes sizes_;
  std::function<SolverLease(int)> lease_;
  std::function<TileProblem(int)> problem_;
  std::mutex mutex_;
  std::atomic<int> dealt_ = 0;
  std::deque<Turn> waiting_;
};

}  // namespace arcfpm
