#include "solver/solvers.hpp"

#include <thread>

#include "cpu/cpu_backends.hpp"
#include "fixtures.hpp"
#include "solver/shape.hpp"

namespace arcfpm::test {
namespace {

class CountingBackend final : public Backend {
 public:
  [[nodiscard]] std::string name() const override { return "counting"; }
  [[nodiscard]] int workers() const override { return 1; }
  [[nodiscard]] std::unique_ptr<Batch> make_batch(int worker, const TileShape& shape,
                                                  int wanted) const override {
    ++made;
    return inner_->make_batch(worker, shape, wanted);
  }

  mutable int made = 0;

 private:
  std::unique_ptr<Backend> inner_ = make_reference_backend(1);
};

TEST(Solvers, AreKeptForTheirShapeWhileTheBudgetLasts) {
  const auto made_with = [](double budget_bytes) {
    const CountingBackend backend;
    arcfpm::Run run;
    Solvers solvers(backend, budget_bytes, run);
    for (const int frames : {9, 25, 9, 25, 9}) solvers.lease(0, make_shape({0.2, 0.3}, 64, 2, frames, {}), 4);
    return backend.made;
  };
  EXPECT_EQ(made_with(1e9), 2);
  EXPECT_EQ(made_with(1), 5);
}

/// Two devices with two workers each, which notes the workers that make a batch.
class TwoDevices final : public Backend {
 public:
  [[nodiscard]] std::string name() const override { return "two devices"; }
  [[nodiscard]] int workers() const override { return 4; }
  [[nodiscard]] int processors() const override { return 2; }
  [[nodiscard]] int full_batch() const override { return 8; }
  [[nodiscard]] std::unique_ptr<Batch> make_batch(int worker, const TileShape& shape,
                                                  int wanted) const override {
    worked.at(worker) = true;
    return inner_->make_batch(0, shape, wanted);
  }

  mutable std::array<bool, 4> worked{};

 private:
  std::unique_ptr<Backend> inner_ = make_reference_backend(1);
};

TEST(Solvers, GiveEveryDeviceABatchBeforeAnyGetsASecond) {
  const auto working_on = [](int tiles, int at_once) {
    const TwoDevices backend;
    arcfpm::Run run;
    // Nobody finishes early, so a thread that starts late still finds its batch.
    std::atomic<int> holding = 0;
    const auto hold = [&](BatchSolver&, int) {
      for (++holding; holding < at_once;) std::this_thread::yield();
    };
    Solvers(backend, 1e9, run)
        .for_each_batch(
            make_shape({0.2, 0.3}, 64, 2, 1, {}), tiles, [](int) { return TileProblem(); }, hold);
    return backend.worked;
  };
  EXPECT_THAT(working_on(6, 2), ::testing::ElementsAre(true, true, false, false));
  EXPECT_THAT(working_on(1000, 4), ::testing::Each(true));
}

}  // namespace
}  // namespace arcfpm::test
