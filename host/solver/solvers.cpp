#include "solver/solvers.hpp"

#include "arcfpm/errors.hpp"
#include "support/numbers.hpp"

namespace arcfpm {
namespace {

/// What a tile in flight can hold on the host: two spectra, and its image twice. Layers are also handed back,
/// and have an image each.
double result_bytes(const TileSizes& size) {
  return 8.0 * (size.layers > 1 ? 3 * size.layers : 2) *
         (square<double>(size.spectrum) + square<double>(size.image));
}

/// One tile's frames, raw and prepared.
double frame_bytes(const TileSizes& size) {
  return 4.0 * size.frames * (square<double>(size.camera) + square<double>(size.grid));
}

bool is_same(const TileShape& a, const TileShape& b) {
  const auto defining = [](const TileShape& shape) {
    const TileSizes& size = shape.size;
    return std::tie(size.camera, size.grid, size.window, size.spectrum, size.image, size.frames,
                    size.pupil_radius, size.sweep, size.modes, size.edge_width, size.layers, size.layer_turn,
                    size.sine_per_pixel, shape.bend, shape.fade, shape.resampler.weights);
  };
  return defining(a) == defining(b);
}

}  // namespace

Solvers::Lease Solvers::lease_of(std::list<Entry>::iterator entry) {
  entry->leased = true;
  return {entry->solver.get(), [this, entry](BatchSolver* solver) {
            solver->unload();
            const std::scoped_lock lock(mutex_);
            entry->leased = false;
            entries_.splice(entries_.end(), entries_, entry);
          }};
}

void Solvers::drop_idle_until(double bytes) {
  const std::scoped_lock lock(mutex_);
  double held = 0;
  for (const Entry& entry : entries_) held += entry.bytes;
  entries_.remove_if([&](const Entry& entry) {
    const bool dropped = !entry.leased && held > bytes;
    held -= dropped ? entry.bytes : 0;
    return dropped;
  });
}

Solvers::Lease Solvers::lease(int worker, const TileShape& shape, int wanted) {
  {
    const std::scoped_lock lock(mutex_);
    const auto kept = std::ranges::find_if(entries_, [&](const Entry& entry) {
      return !entry.leased && entry.worker == worker && entry.wanted >= wanted &&
             is_same(entry.solver->shape(), shape);
    });
    if (kept != entries_.end()) return lease_of(kept);
  }
  const auto bytes = [&](int tiles) { return frame_bytes(shape.size) + tiles * result_bytes(shape.size); };
  const auto make = [&] {
    return std::make_unique<BatchSolver>(backend_, worker, shape, wanted, [this] { run_.checkpoint(); });
  };
  drop_idle_until(budget_bytes_ - workers() * bytes(1));
  std::unique_ptr<BatchSolver> solver;
  try {
    solver = make();
  } catch (const Error&) {
    // A device's memory is not in the budget, and idle solvers may hold it.
    drop_idle_until(0);
    solver = make();
  }
  const int capacity = solver->capacity();
  const std::scoped_lock lock(mutex_);
  // If the back end limits it, a new one would be no larger.
  return lease_of(entries_.insert(
      entries_.end(), {worker, capacity < wanted ? INT_MAX : wanted, bytes(capacity), std::move(solver)}));
}

int Solvers::full_batch(const TileShape& shape) const {
  const int tiles = backend_.full_batch();
  return tiles == 1 ? 1 : std::max(1, tiles * square(128) / square(shape.size.grid));
}

int Solvers::tiles_to_fill(const TileShape& shape, int shapes) const {
  // Each shape has batches of its own.
  return backend_.backlog() * (1 + shapes * (full_batch(shape) - 1));
}

BatchQueue Solvers::queue(const TileShape& shape, int count, std::function<TileProblem(int)> problem,
                          int copies) {
  const auto fitting = [&](double bytes) {
    return floor_to_int(std::min(1e6, budget_bytes_ / copies / bytes));
  };
  const double results = result_bytes(shape.size);
  const int room = fitting(results + frame_bytes(shape.size));
  const int used = std::clamp(room, 1, std::min(workers(), std::max(1, count)));
  const int batches = std::max(backend_.processors(), count / full_batch(shape));
  const int wanted = std::clamp(fitting(used * results), 1, std::max(1, divide_up(count, batches)));
  // A device's second worker would race another device's first for a batch, and leave that device idle.
  const int busy = std::clamp(divide_up(count, wanted), 1, used);
  // A device's batch is tied to it, and is its only way to be busy.
  return {{count, wanted, busy, backend_.full_batch() == 1 && room >= 2 * used},
          [this, &shape, wanted](int worker) { return lease(worker, shape, wanted); },
          std::move(problem)};
}

void Solvers::for_each_batch(const TileShape& shape, int count,
                             const std::function<TileProblem(int)>& problem,
                             const std::function<void(BatchSolver&, int)>& body, int copies) {
  queue(shape, count, problem, copies).run([&](int, BatchQueue::Turn turn) {
    body(*turn.solver, turn.first);
  });
}

void Solvers::solve(const std::vector<TileList>& lists, const std::string& stage) {
  int all = 0;
  for (const TileList& list : lists) all += list.count;
  if (all == 0) return;
  run_.stage(stage, all);
  for (const TileList& lead : lists) {
    const auto is_alike = [&](const TileList& list) { return is_same(*list.shape, *lead.shape); };
    if (&*std::ranges::find_if(lists, is_alike) != &lead) continue;
    std::vector<std::pair<const TileList*, int>> tiles;
    for (const TileList& list : lists) {
      for (int i = 0, count = is_alike(list) ? list.count : 0; i < count; ++i) tiles.emplace_back(&list, i);
    }
    BatchQueue batches = queue(
        *lead.shape, length(tiles), [&](int i) { return tiles[i].first->problem(tiles[i].second); }, 1);
    batches.run([&](int worker, BatchQueue::Turn turn) {
      for (;; turn = batches.next(worker, std::move(turn))) {
        if (turn.solver->tiles().empty()) turn.solver->begin(lead.plan);
        if (!turn.solver->next_pass()) break;
      }
      std::vector<std::vector<Complex>> images = turn.solver->images();
      parallel_for(length(images), [&](int i) {
        const auto& [list, index] = tiles[turn.first + i];
        list->keep(index, turn.solver->tiles()[i].outcome(), images[i]);
      });
      run_.advance(length(images));
    });
  }
}

}  // namespace arcfpm
