#include "solver/tile_iteration.hpp"

#include "fixtures.hpp"

namespace arcfpm::test {
namespace {

struct Course {
  TileOutcome outcome;
  std::vector<float> steps;
};

/// Plays the back end: `misfit` gives each pass's result from its number and its step.
Course play(const std::function<float(int, float)>& misfit) {
  const TileShape shape = make_shape({0.2, 0.1, 0}, 40, 2, 1, {});
  const PupilModel model(shape.size);
  const TileProblem problem{TileInput{{FrameInput{}}, {}}, {FramePrior{.lighting = Lighting::brightfield}}};
  TileIteration iteration(problem, {.passes = 12}, shape, model);
  Course course;
  while (!iteration.done()) {
    TilePass& pass = iteration.next_pass();
    const float value = misfit(static_cast<int>(course.steps.size()), pass.frames[0].step);
    course.steps.push_back(pass.frames[0].step);
    constexpr float kPixels = 64 * 64;
    pass.sums = {
        {.misfit = kPixels * value, .cross = -kPixels * value / 2, .power = kPixels, .inverse_power = 1}};
    pass.change = 1;
    iteration.absorb();
  }
  course.outcome = iteration.outcome();
  return course;
}

TEST(TileIteration, AFrameThatFitsWorseThanItsNeighboursCoolsWithAShorterStep) {
  const TileShape shape = make_shape({0.2, 2, 0}, 40, 2, 3, {});
  const PupilModel model(shape.size);
  const TileProblem problem{TileInput{{{}, {.shift_x = 4}, {.shift_x = 60}}, {}}, std::vector<FramePrior>(3)};
  TileIteration iteration(problem, {.recipe = {.led_gains = false}, .passes = 4}, shape, model);
  std::vector<FrameControl> last;
  while (!iteration.done()) {
    TilePass& pass = iteration.next_pass();
    last = pass.frames;
    pass.sums.clear();
    for (const float misfit : {1.0F, 10.0F, 10.0F})
      pass.sums.push_back({.misfit = misfit, .power = 1e4, .inverse_power = 1});
    iteration.absorb();
  }
  EXPECT_GT(last[0].step, 0.35);
  EXPECT_LT(last[1].step, 0.25);
  // This one shares its window with no other.
  EXPECT_FLOAT_EQ(last[2].step, 0.3F);
}

TEST(TileIteration, FramesThatTakeTurnsKeepTheirWeightsAndTheMisfitItsScale) {
  constexpr int kFrames = 200;
  const TileShape shape = make_shape({0.2, 2, 0}, 40, 2, kFrames, {});
  const PupilModel model(shape.size);
  TileProblem problem{
      .input = TileInput{std::vector<FrameInput>(kFrames), {}}, .frames = {}, .redundancy = 10};
  for (int j = 0; j < kFrames; ++j) problem.frames.push_back({.number = j, .inner = j == 0});
  TileIteration iteration(problem, {.recipe = {.led_gains = false}}, shape, model);
  std::vector<FrameControl> last;
  while (!iteration.done()) {
    TilePass& pass = iteration.next_pass();
    last = pass.frames;
    pass.sums.assign(kFrames, {});
    for (int j = 0; j < kFrames; ++j) {
      if (last[j].step > 0)
        pass.sums[j] = {.misfit = j % 2 == 0 ? 2.0F : 8, .power = j == 0 ? 1e4F : 10, .inverse_power = 1};
    }
    iteration.absorb();
  }
  const TileOutcome outcome = iteration.outcome();
  EXPECT_EQ(outcome.status, TileStatus::converged);
  EXPECT_LT(outcome.updates, 2.5 * kFrames);
  EXPECT_NEAR(outcome.history.end()[-2], outcome.history.back(), 0.1 * outcome.history.back());
  for (int j = 2; j < kFrames; j += 2) EXPECT_GT(last[j].step, 1.5 * last[j + 1].step) << j;
}

TEST(TileIteration, EachSetOfFramesSurroundsTheAxis) {
  for (const int side : {15, 21, 32}) {
    for (int sets = 2; sets <= 5; ++sets) {
      // By turn and quadrant.
      Eigen::ArrayXXd counts = Eigen::ArrayXXd::Zero(sets, 4);
      for (int led = 0; led < side * side; ++led) {
        for (int turn = 0; turn < sets; ++turn)
          counts(turn, 2 * (2 * (led / side) / side) + 2 * (led % side) / side) +=
              has_turn({.number = led, .inner = false}, turn, sets) ? 1 : 0;
      }
      EXPECT_EQ(counts.sum(), side * side);
      EXPECT_GT(counts.minCoeff(), 0.5 * counts.mean()) << side << " in " << sets;
    }
  }
}

TEST(TileIteration, RetriesADivergingTileWithHalfTheStepAndFlagsIt) {
  const Course cured = play([](int pass, float step) { return step > 0.6 && pass > 3 ? 0.9F : 0.01F; });
  EXPECT_EQ(cured.outcome.status, TileStatus::retried);
  EXPECT_EQ(cured.steps[5], 0.5F);
  EXPECT_FLOAT_EQ(cured.outcome.history.back(), 0.01F);
  EXPECT_EQ(play([](int, float) { return NAN; }).outcome.status, TileStatus::failed);
}

TEST(TileIteration, AHugeMisfitThatNeverGrowsIsNoConvergence) {
  EXPECT_EQ(play([](int, float) { return 276.0F; }).outcome.status, TileStatus::failed);
}

}  // namespace
}  // namespace arcfpm::test
