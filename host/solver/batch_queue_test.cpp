#include "solver/batch_queue.hpp"

#include "cpu/cpu_backends.hpp"
#include "fixtures.hpp"
#include "solver/shape.hpp"

namespace arcfpm::test {
namespace {

using ::testing::ElementsAre;

/// The batches that two workers get when they ask in turns, and none is ever finished.
std::vector<int> dealt_to_two(int problems, bool shares_the_end) {
  const auto backend = make_reference_backend(1);
  const auto lease = [&](int) {
    return SolverLease(std::make_unique<BatchSolver>(*backend, 0, make_shape({0.2, 0.3}, 64, 2, 1, {}), 1));
  };
  BatchQueue queue({problems, 1, 2, shares_the_end}, lease, [](int) { return TileProblem(); });
  std::array<BatchQueue::Turn, 2> held;
  std::vector<int> firsts;
  for (int ask = 0; ask < 7; ++ask) {
    BatchQueue::Turn& own = held.at(ask % 2);
    own = queue.next(ask % 2, std::move(own));
    firsts.push_back(own.solver ? own.first : -1);
  }
  return firsts;
}

TEST(BatchQueue, LeavesEachWorkerItsBatchWhileThereIsEnoughForAll) {
  EXPECT_THAT(dealt_to_two(4, true), ElementsAre(0, 1, 0, 1, 0, 1, 0));
}

TEST(BatchQueue, StartsTheLastBatchEarlyIfThereIsRoom) {
  EXPECT_THAT(dealt_to_two(3, true), ElementsAre(0, 1, 2, 0, 1, 2, 0));
  EXPECT_THAT(dealt_to_two(3, false), ElementsAre(0, 1, 0, 1, 0, 1, 0));
}

TEST(BatchQueue, HasNothingForAWorkerTooMany) {
  EXPECT_THAT(dealt_to_two(1, true), ElementsAre(0, -1, 0, -1, 0, -1, 0));
}

}  // namespace
}  // namespace arcfpm::test
