#include "tiles/solver_pool.hpp"

#include <atomic>

#include "support/numbers.hpp"

namespace arcfpm {

SolverPool::SolverPool(const Backend& backend, const TileShape& shape, int tiles, double budget_bytes,
                       Run& run)
    : backend_(backend), shape_(shape), run_(run) {
  const TileSizes& size = shape.size;
  // What a tile in flight can hold on the host: its frames raw and prepared, two spectra, and its image
  // twice.
  const double results = 16.0 * (square<double>(size.spectrum) + square<double>(size.image));
  const double frames = 4.0 * size.frames * (square<double>(size.camera) + square<double>(size.grid));
  const int workers = std::clamp(floor_to_int(std::min(1e6, budget_bytes / (results + frames))), 1,
                                 std::min(backend.workers(), std::max(1, tiles)));
  // Several batches for each worker, so that one is loaded while another is solved; but none so small that
  // launches would bound a device.
  constexpr int kBatchesPerWorker = 4;
  constexpr int kLeastBatch = 32;
  const int share = std::max(1, divide_up(tiles, workers));
  wanted_ = std::clamp(floor_to_int(std::min(1e6, budget_bytes / workers / results)), 1,
                       divide_up(share, std::clamp(share / kLeastBatch, 1, kBatchesPerWorker)));
  solvers_.resize(workers);
}

void SolverPool::for_each_batch(int count, const std::function<TileProblem(int)>& problem,
                                const std::function<void(BatchSolver&, int)>& body) {
  std::atomic<int> next = 0;
  for_each_on_workers(length(solvers_), count, [&](int worker, int /*turn*/) {
    if (next >= count) return;
    auto& solver = solvers_[worker];
    if (!solver)
      solver =
          std::make_unique<BatchSolver>(backend_, worker, shape_, wanted_, [this] { run_.checkpoint(); });
    const int share = std::min(solver->capacity(), divide_up(count, length(solvers_)));
    const int first = next.fetch_add(share);
    if (first >= count) return;
    std::vector<TileProblem> problems;
    for (int i = first; i < std::min(count, first + share); ++i) problems.push_back(problem(i));
    solver->load(std::move(problems));
    body(*solver, first);
  });
}

}  // namespace arcfpm
