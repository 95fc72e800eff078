#include "solver/solvers.hpp"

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

}  // namespace
}  // namespace arcfpm::test
