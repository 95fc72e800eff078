#include "solver/tile_iteration.hpp"

#include "fixtures.hpp"

namespace arcfpm::test {
namespace {

struct Course {
  TileOutcome outcome;
  std::vector<float> steps;
};

/// Plays the back end: `misfit` gives each pass's result from its number and its step.
Course play(const SolvePlan& plan, const std::function<float(int, float)>& misfit) {
  const PupilModel model(make_shape({0.2, 0.1, 0}, 40, 2, 1, {}).size);
  const TileProblem problem{{{FrameInput{}}, {}}, {FramePrior{}}, {}};
  TileIteration iteration(problem, plan, model);
  Course course;
  while (!iteration.done()) {
    TilePass& pass = iteration.next_pass();
    const float value = misfit(static_cast<int>(course.steps.size()), pass.frames[0].step);
    course.steps.push_back(pass.frames[0].step);
    constexpr float kPixels = 64 * 64;
    pass.sums = {
        {.misfit = kPixels * value, .cross = -kPixels * value / 2, .power = kPixels, .inverse_power = 1}};
    iteration.absorb();
  }
  course.outcome = iteration.outcome();
  return course;
}

TEST(TileIteration, KeepsTheFullStepWhileItProgressesThenShrinksItAndStops) {
  const auto stalling_after = [](int passes) {
    return play({}, [=](int pass,
                        float) { return 0.5F * std::pow(0.8F, static_cast<float>(std::min(pass, passes))); })
        .steps;
  };
  const std::vector<float> early = stalling_after(10);
  const std::vector<float> late = stalling_after(20);
  EXPECT_EQ(late.size(), early.size() + 10);
  EXPECT_EQ(late[20], 1);
  EXPECT_LT(late.back(), 0.1);
}

TEST(TileIteration, RetriesADivergingTileWithHalfTheStepAndFlagsIt) {
  const Course cured = play({}, [](int pass, float step) { return step > 0.6 && pass > 3 ? 0.9F : 0.01F; });
  EXPECT_EQ(cured.outcome.status, TileStatus::retried);
  EXPECT_EQ(cured.steps[5], 0.5F);
  EXPECT_FLOAT_EQ(cured.outcome.history.back(), 0.01F);
  EXPECT_EQ(play({}, [](int, float) { return NAN; }).outcome.status, TileStatus::failed);
}

TEST(TileIteration, AHugeMisfitThatNeverGrowsIsNoConvergence) {
  EXPECT_EQ(play({}, [](int, float) { return 276.0F; }).outcome.status, TileStatus::failed);
}

}  // namespace
}  // namespace arcfpm::test
