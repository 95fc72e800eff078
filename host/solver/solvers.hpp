#pragma once

#include <list>

#include "solver/batch_queue.hpp"
#include "support/run.hpp"

namespace arcfpm {

/// Tiles of one shape. Both functions are called from several threads.
struct TileList {
  const TileShape* shape;
  SolvePlan plan;
  int count;
  std::function<TileProblem(int)> problem;
  std::function<void(int, const TileOutcome&, std::vector<Complex>& image)> keep;
};

/// A job's BatchSolvers. One that has done its work is kept, with its plans and graphs, for the next tiles of
/// its shape. Those that have waited longest go when the budget is spent.
class Solvers {
 public:
  using Lease = SolverLease;

  /// The references must outlive it, and it must outlive its leases.
  Solvers(const Backend& backend, double budget_bytes, Run& run)
      : backend_(backend), budget_bytes_(budget_bytes), run_(run) {}

  [[nodiscard]] int workers() const { return backend_.workers(); }
  /// How many tiles keep all workers busy for a while, if they have so many shapes like this one.
  [[nodiscard]] int tiles_to_fill(const TileShape& shape, int shapes) const;
  /// Its capacity may be less than is wanted.
  Lease lease(int worker, const TileShape& shape, int wanted);
  /// Loads problem(first), problem(first + 1), ... into a worker's solver and calls body(solver, first),
  /// until `count` problems are done. The body holds `copies` of each tile.
  void for_each_batch(const TileShape& shape, int count, const std::function<TileProblem(int)>& problem,
                      const std::function<void(BatchSolver&, int first)>& body, int copies = 1);
  /// Lists of the same shape share their batches, and must have the same plan. Their tiles are the steps of a
  /// stage.
  void solve(const std::vector<TileList>& lists, const std::string& stage);

 private:
  struct Entry {
    int worker, wanted;
    double bytes;
    std::unique_ptr<BatchSolver> solver;
    bool leased = true;
  };

  [[nodiscard]] int full_batch(const TileShape& shape) const;
  BatchQueue queue(const TileShape& shape, int count, std::function<TileProblem(int)> problem, int copies);
  Lease lease_of(std::list<Entry>::iterator entry);
  void drop_idle_until(double bytes);

  const Backend& backend_;
  double budget_bytes_;
  Run& run_;
  std::mutex mutex_;
  /// The one that came back last is last.
  std::list<Entry> entries_;
};

}  // namespace arcfpm
