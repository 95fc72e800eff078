#include "picture.hpp"

namespace arcfpm::test {
namespace {

using ::testing::Contains;
using ::testing::HasSubstr;

class KnownInstrument : public Picture {
 protected:
  static const PoseEstimate& saved() {
    static const PoseEstimate estimate = calibrate(Dataset::open(small_dataset()));
    return estimate;
  }

  /// As good as blind, and with a warning that names the change.
  void expect_learned_again(const std::string& name, const SimulationOptions& changed, const char* change) {
    const fs::path frames = simulated(name, changed);
    const Errors blind = solve(Dataset::open(frames), {}, frames);
    const Errors stale = solve(Dataset::open(frames), {.pose = saved()}, frames);
    EXPECT_LT(stale.amplitude, 1.2 * blind.amplitude);
    EXPECT_LT(stale.phase_detail, 1.2 * blind.phase_detail);
    EXPECT_THAT(summary.warnings, Contains(HasSubstr(change)));
  }

  SimulationOptions truth = small_simulation();
};

TEST_F(KnownInstrument, FromAPoseFileOrAResultGivesTheBlindImage) {
  const Dataset dataset = Dataset::open(small_dataset());
  const fs::path blind = folder / "blind.h5";
  reconstruct(dataset, blind, {});
  write_pose(folder / "pose.json", saved());
  for (const fs::path& file : {blind, folder / "pose.json"}) {
    solve(dataset, {.pose = read_pose(file)});
    EXPECT_EQ(difference(result, blind), 0) << file;
    EXPECT_FALSE(summary.seconds.contains("calibrate") || summary.seconds.contains("learn"));
  }
  EXPECT_THAT([&] { read_pose(small_dataset()); },
              ::testing::ThrowsMessage<InputError>(HasSubstr("holds no pose")));
}

TEST_F(KnownInstrument, AShiftedBoardIsLearnedAgainAndKeptInTheResult) {
  truth.pose.dy_mm += 0.3;
  expect_learned_again("shifted", truth, "the board has shifted by 0.");
  EXPECT_NEAR(read_pose(result).pose.dy_mm, truth.pose.dy_mm, 0.02);
}

TEST_F(KnownInstrument, ATurnedBoardIsLearnedAgain) {
  truth.pose.theta_z_deg += 1;
  expect_learned_again("turned", truth, "the board has turned by");
}

TEST_F(KnownInstrument, NewAstigmatismIsLearnedAgain) {
  truth.astigmatism_rad += 0.5;
  expect_learned_again("astigmatic", truth, "most in its astigmatism");
}

TEST_F(KnownInstrument, AFlippedOneStaysFlippedWhenItIsLearnedAgain) {
  truth.pose.dy_mm += 0.3;
  reconstruct(Dataset::open(simulated("shifted", truth)), result, {.pose = flipped_estimate(saved())});
  EXPECT_NEAR(read_pose(result).pose.dy_mm, -truth.pose.dy_mm, 0.02);
}

TEST_F(KnownInstrument, APoseAloneIsKeptAndDoubted) {
  truth.pose.dy_mm += 0.3;
  const fs::path frames = simulated("shifted", truth);
  solve(Dataset::open(frames), with_true_pose(), frames);
  EXPECT_EQ(summary.pose.pose.dy_mm, small_simulation().pose.dy_mm);
  EXPECT_LT(summary.quality.verdict, Grade::good);
  EXPECT_THAT(summary.quality.reasons, Contains(HasSubstr("the board has shifted")));
}

TEST_F(KnownInstrument, ABoardThatIsBumpedMidwayIsLearnedAgainForTheLaterField) {
  truth.pose.dy_mm += 0.3;
  const Dataset first = Dataset::open(small_dataset());
  std::vector<float> frames = frames_of(first);
  std::ranges::copy(frames_of(Dataset::open(simulated("shifted", truth))), std::back_inserter(frames));
  DatasetInfo info = first.info();
  info.stage_positions_m = {{0, 0}, {4e-4, 0}};
  summary = reconstruct(Dataset::from_memory(info, frames), result, {});
  EXPECT_THAT(summary.warnings, Contains(HasSubstr("the board has shifted by 0.")));
  EXPECT_NEAR(summary.pose.pose.dy_mm, small_simulation().pose.dy_mm, 0.02);
  EXPECT_LT(summary.quality.prediction_error, 0.1);
}

TEST_F(KnownInstrument, IsLearnedFromAFieldWithTissue) {
  truth.coverage = 0;
  const Dataset tissue = Dataset::open(small_dataset());
  std::vector<float> frames = frames_of(Dataset::open(simulated("small-glass", truth)));
  std::ranges::copy(frames_of(tissue), std::back_inserter(frames));
  DatasetInfo info = tissue.info();
  info.stage_positions_m = {{0, 0}, {4e-4, 0}};
  EXPECT_EQ(calibrate(Dataset::from_memory(info, frames)).pose.height_mm, saved().pose.height_mm);
}

TEST_F(KnownInstrument, ABareLeadLeavesTheResolutionToTheOtherFields) {
  truth.coverage = 0;
  const Dataset tissue = Dataset::open(small_dataset());
  const std::vector<float> glass = frames_of(Dataset::open(simulated("small-glass", truth)));
  std::vector<float> frames = glass;
  std::ranges::copy(glass, std::back_inserter(frames));
  std::ranges::copy(frames_of(tissue), std::back_inserter(frames));
  DatasetInfo info = tissue.info();
  info.stage_positions_m = {{0, 0}, {4e-4, 0}, {8e-4, 0}};
  ReconstructionOptions options{.pose = saved()};
  options.calibration.position = 1;
  EXPECT_LT(reconstruct(Dataset::from_memory(info, frames), result, options).quality.resolution_m, 2.2e-6);
}

}  // namespace
}  // namespace arcfpm::test
