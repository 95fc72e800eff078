#include "solver/schedule.hpp"

#include <gmock/gmock.h>

namespace arcfpm::test {
namespace {

using ::testing::ElementsAre;
using ::testing::FloatEq;
using ::testing::Pair;

using ByPass = std::function<double(PassStage, int)>;

double falling(PassStage /*stage*/, int made) { return 1.0 / made; }

/// The image's change and the misfit follow from a pass's stage and its number within that.
std::vector<ScheduledPass> passes_of(const SolvePlan& plan, const TileTraits& traits, const ByPass& change,
                                     const ByPass& misfit = falling) {
  std::vector<ScheduledPass> passes;
  for (Schedule schedule(plan, traits); schedule.pass().stage != PassStage::done;) {
    const PassStage stage = passes.emplace_back(schedule.pass()).stage;
    const auto made = static_cast<int>(std::ranges::count(passes, stage, &ScheduledPass::stage));
    schedule.advance(change(stage, made), misfit(stage, made), false);
  }
  return passes;
}

long count_of(const std::vector<ScheduledPass>& passes, PassStage stage) {
  return std::ranges::count(passes, stage, &ScheduledPass::stage);
}

TEST(Schedule, AStartedTileWithSoundFramesTakesFourPassesThatEndInwards) {
  std::vector<float> steps;
  std::vector<bool> inwards;
  for (const ScheduledPass& pass : passes_of({}, {.started = true}, [](PassStage, int) { return 0.02; })) {
    if (pass.stage == PassStage::inner) continue;
    steps.push_back(pass.darkfield_step);
    inwards.push_back(pass.inwards);
  }
  EXPECT_THAT(steps, ElementsAre(1.5F, 1, FloatEq(0.6F), FloatEq(0.3F)));
  EXPECT_THAT(inwards, ElementsAre(false, true, false, true));
}

TEST(Schedule, TheFramesOfADenseBoardTakeTurnsOnTheWayOutwards) {
  const auto turns_with = [](int redundancy) {
    std::vector<int> turns;
    const TileTraits traits{.started = true, .redundancy = redundancy};
    for (const ScheduledPass& pass : passes_of({}, traits, [](PassStage, int) { return 0.1; })) {
      if (pass.stage != PassStage::inner) turns.push_back(pass.turns);
    }
    return turns;
  };
  EXPECT_THAT(turns_with(3), ElementsAre(1, 1, 1, 1, 1, 1, 1));
  EXPECT_THAT(turns_with(8), ElementsAre(4, 1, 4, 4, 4, 4, 1));
}

TEST(Schedule, TheBaselineCoolsOnceItsChangeNoLongerShrinks) {
  const auto passes = passes_of({.recipe = baseline_recipe()}, {},
                                [](PassStage, int number) { return std::max(0.05, 0.2 / number); });
  EXPECT_EQ(count_of(passes, PassStage::hot), 5);
}

TEST(Schedule, InnerPassesGoOnWhileTheImageChanges) {
  for (const int settled_after : {5, 17}) {
    const auto passes =
        passes_of({}, {}, [=](PassStage, int made) { return made < settled_after ? 0.05 : 0.001; });
    EXPECT_EQ(count_of(passes, PassStage::inner), settled_after);
  }
}

TEST(Schedule, AnImageThatDriftsWithoutFittingBetterEndsItsInnerPasses) {
  const auto inner_passes = [](const ByPass& misfit) {
    return count_of(passes_of(
                        {}, {}, [](PassStage, int) { return 0.01; }, misfit),
                    PassStage::inner);
  };
  EXPECT_EQ(inner_passes([](PassStage, int made) { return 1.0 / std::min(made, 10); }), 13);
  // One pass that momentum sets back is no end.
  EXPECT_EQ(inner_passes([](PassStage, int made) { return 1.0 / (made == 7 ? 5 : made); }), 40);
}

TEST(Schedule, FramesThatDisagreeEndOnAShorterStepAfterAtMostFivePasses) {
  const auto cooling = [](double change) {
    const auto passes = passes_of({}, {.started = true}, [=](PassStage, int) { return change; });
    return std::pair(count_of(passes, PassStage::cooling), passes.back().step);
  };
  EXPECT_THAT(cooling(0.001), Pair(2, FloatEq(0.6F / 2)));
  EXPECT_THAT(cooling(0.05), Pair(5, FloatEq(0.6F / 7)));
  EXPECT_THAT(cooling(1e6), Pair(5, FloatEq(0.6F / 12)));
}

TEST(Schedule, AFixedNumberIsAllOverAllFramesAndBeginsOutwards) {
  for (int count = 1; count <= 30; ++count) {
    const auto passes = passes_of({.passes = count}, {}, [](PassStage, int) { return 0; });
    EXPECT_EQ(passes.size(), count);
    EXPECT_EQ(count_of(passes, PassStage::inner), 0);
    EXPECT_FALSE(passes[0].inwards);
  }
}

TEST(Schedule, DarkfieldPatternsTakeTurnsUnlessPassesAreAskedForOrHaveDiverged) {
  const auto visits = [](const SolvePlan& plan, bool cautious) {
    double sum = 0;
    for (const ScheduledPass& pass :
         passes_of(plan, {true, true, cautious}, [](PassStage, int) { return 0.02; }))
      sum += pass.stage == PassStage::inner ? 0 : 1.0 / pass.turns;
    return sum;
  };
  EXPECT_EQ(visits({}, false), 12);
  EXPECT_EQ(visits({}, true), 42);
  EXPECT_EQ(visits({.passes = 20}, false), 20);
}

TEST(Schedule, TheBaselineHasOnlyItsShrinkingStep) {
  const auto passes =
      passes_of({.recipe = baseline_recipe()}, {}, [](PassStage, int made) { return 0.1 / made; });
  EXPECT_EQ(count_of(passes, PassStage::hot), 13);
  for (const ScheduledPass& pass : passes)
    EXPECT_TRUE(pass.stage != PassStage::inner && pass.momentum == 0 && !pass.inwards &&
                pass.darkfield_step <= 1);
}

}  // namespace
}  // namespace arcfpm::test
