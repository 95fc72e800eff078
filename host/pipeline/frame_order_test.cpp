// Frames that were swapped, doubled, lost or handed over late.

#include "optics/layouts.hpp"
#include "picture.hpp"

namespace arcfpm::test {
namespace {

using ::testing::Contains;
using ::testing::HasSubstr;
using ::testing::IsEmpty;

class Order : public Picture {
 protected:
  /// Frame i shows what frame shown[i] should, or no light for -1.
  static Dataset taken_as(const std::vector<int>& shown, const fs::path& path = small_dataset()) {
    const Dataset clean = Dataset::open(path);
    const std::vector<float> frames = frames_of(clean);
    const std::size_t pixels = frames.size() / shown.size();
    std::vector<float> taken(frames.size(), static_cast<float>(small_simulation().dark_level));
    for (std::size_t i = 0; i < shown.size(); ++i) {
      if (shown[i] >= 0) std::copy_n(&frames[shown[i] * pixels], pixels, &taken[i * pixels]);
    }
    return Dataset::from_memory(clean.info(), taken);
  }

  static std::vector<int> in_order() {
    return sorted_indices(81, [](int i) { return i; });
  }
};

TEST_F(Order, ASoundRunHasNoWarning) {
  solve(Dataset::open(small_dataset()), {});
  EXPECT_THAT(summary.warnings, IsEmpty());
  EXPECT_THAT(summary.quality.reasons, IsEmpty());
}

TEST_F(Order, SwappedFramesArePutBackAndNamed) {
  const Errors clean = solve(Dataset::open(small_dataset()), {});
  // Across the pupil's edge, within brightfield, and within darkfield.
  for (const int first : {37, 39, 56}) {
    std::vector<int> shown = in_order();
    std::swap(shown[first], shown[first + 1]);
    const Errors found = solve(taken_as(shown), {});
    EXPECT_LT(found.amplitude, 1.05 * clean.amplitude) << first;
    EXPECT_LT(found.phase_detail, 1.05 * clean.phase_detail) << first;
    EXPECT_THAT(summary.warnings,
                Contains(HasSubstr(
                    fmt::format("frames {} and {} (counted from 0) had changed places", first, first + 1))));
    EXPECT_EQ(summary.quality.verdict, Grade::good) << first;
  }
}

TEST_F(Order, TheFrameOfAHalfBrightLedIsKeptAndThatOfAFainterOneLeftOut) {
  const SimulationOptions truth = small_simulation();
  for (const auto& [level, warnings] : {std::pair(0.53, 0), {0.35, 1}}) {
    const std::vector<float> frames = changed_frames([&, share = level](int led, cv::Mat1f& frame) {
      if (led == 39) frame = truth.dark_level + share * (frame - truth.dark_level);
    });
    EXPECT_LT(solve(Dataset::from_memory(truth.microscope, frames), {}).phase_detail, kGoodPhase);
    EXPECT_THAT(summary.warnings, ::testing::SizeIs(warnings)) << level;
    EXPECT_EQ(summary.quality.verdict, Grade::good) << level;
  }
}

TEST_F(Order, ADoubledFrameIsLeftOutAndNamed) {
  std::vector<int> shown = in_order();
  shown[42] = 41;
  EXPECT_LT(solve(taken_as(shown), with_true_pose()).phase_detail, kGoodPhase);
  EXPECT_THAT(summary.quality.reasons, Contains(HasSubstr("frame 42 (counted from 0) does not show")));

  shown = in_order();
  shown[40] = 49;
  EXPECT_LT(solve(taken_as(shown), with_true_pose()).amplitude, kGoodAmplitude);
  EXPECT_THAT(summary.quality.reasons, Contains(HasSubstr("frame 40 (counted from 0) does not show")));
  ReconstructionOptions as_taken = with_true_pose();
  as_taken.without = {"frame-order"};
  solve(taken_as(shown), as_taken);
  EXPECT_THAT(summary.warnings, ::testing::Not(Contains(HasSubstr("frame 40"))));
}

TEST_F(Order, FramesThatLagAlongASnakeAreMovedUpAndCalibrateToo) {
  SimulationOptions options = small_simulation();
  options.microscope.led_positions_m = grid_positions({9, 9, 3.5e-3, LedOrder::snake});
  options.microscope.rows = options.microscope.cols = 112;
  const fs::path path = simulated("snake112", options);
  std::vector<int> shown = in_order();
  for (int& frame : shown) --frame;
  const Dataset late = taken_as(shown, path);
  EXPECT_LT(solve(late, {}, path).amplitude, 1.3 * kGoodAmplitude);
  EXPECT_THAT(summary.quality.reasons, Contains(HasSubstr("lag behind")));
  const PoseEstimate pose = calibrate(late);
  EXPECT_NEAR(pose.pose.dx_mm, options.pose.dx_mm, 0.1);
  EXPECT_THAT(pose.warnings, Contains(HasSubstr("lag behind")));
}

TEST_F(Order, ASnakeThatIsStatedAsARasterIsTurnedRound) {
  std::vector<int> shown = in_order();
  for (int first = 9; first < 81; first += 18) std::reverse(&shown[first], &shown[first + 9]);
  EXPECT_LT(solve(taken_as(shown), {}).amplitude, kGoodAmplitude);
  EXPECT_THAT(summary.quality.reasons, ::testing::ElementsAre(HasSubstr("every second row")));

  DatasetInfo stray = Dataset::open(small_dataset()).info();
  for (int led = 0; led < 81; ++led) stray.led_positions_m[led][1] += led % 2 == 0 ? 2.5e-4 : -2.5e-4;
  solve(Dataset::from_memory(stray, frames_of(taken_as(shown))), {});
  EXPECT_THAT(summary.quality.reasons, Contains(HasSubstr("every second row")));
}

TEST_F(Order, AFrameThatIsLostInDarkfieldIsFound) {
  std::vector<int> shown = in_order();
  shown.erase(shown.begin() + 64);
  shown.push_back(80);
  EXPECT_LT(solve(taken_as(shown), with_true_pose()).amplitude, 1.3 * kGoodAmplitude);
  EXPECT_THAT(summary.quality.reasons, Contains(HasSubstr("was lost")));
}

TEST_F(Order, ShardsMendALostFrameAsOneRunDoes) {
  std::vector<int> shown = in_order();
  shown.erase(shown.begin() + 33);
  shown.push_back(-1);
  const Dataset lost = taken_as(shown);
  EXPECT_LT(solve(lost, {}).amplitude, 1.3 * kGoodAmplitude);
  EXPECT_THAT(summary.quality.reasons, Contains(HasSubstr("was lost")));
  for (const int shard : {0, 1})
    reconstruct(lost, folder / fmt::format("{}.h5", shard), {.shard_index = shard, .shard_count = 2});
  merge({folder / "0.h5", folder / "1.h5"}, folder / "merged.h5");
  EXPECT_EQ(difference(result, folder / "merged.h5"), 0);
}

}  // namespace
}  // namespace arcfpm::test
