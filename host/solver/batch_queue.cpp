#include "solver/batch_queue.hpp"

#include "support/numbers.hpp"
#include "support/run.hpp"

namespace arcfpm {

void BatchQueue::run(const std::function<void(int, Turn)>& body) {
  for_each_on_workers(sizes_.workers, sizes_.problems, [&](int worker, int /*item*/) {
    if (Turn turn = next(worker, {}); turn.solver) body(worker, std::move(turn));
  });
}

BatchQueue::Turn BatchQueue::next(int worker, Turn unfinished) {
  const int left = sizes_.problems - dealt_;
  if (unfinished.solver && (!sizes_.shares_the_end || left >= sizes_.workers)) return unfinished;
  Turn turn{left > 0 ? lease_(worker) : nullptr};
  std::unique_lock lock(mutex_);
  if (unfinished.solver) waiting_.push_back(std::move(unfinished));
  if (dealt_ == sizes_.problems) {
    if (waiting_.empty()) return {};
    Turn longest_waiting = std::move(waiting_.front());
    waiting_.pop_front();
    return longest_waiting;
  }
  std::vector<TileProblem> problems(
      std::min({turn.solver->capacity(), sizes_.per_batch, sizes_.problems - dealt_}));
  turn.first = dealt_.fetch_add(length(problems));
  lock.unlock();
  parallel_for(length(problems), [&](int i) { problems[i] = problem_(turn.first + i); });
  turn.solver->load(std::move(problems));
  return turn;
}

}  // namespace arcfpm
