// The flaws of real microscopes and slides, and the verdict on what is left of them.

#include "io/datasets/dataset_contents.hpp"
#include "optics/zernike.hpp"
#include "picture.hpp"

namespace arcfpm::test {
namespace {

using ::testing::Contains;
using ::testing::HasSubstr;

using Flaws = Picture;

/// The small data set with change(led, frame) applied.
std::vector<float> changed_frames(const std::function<void(int, cv::Mat1f&)>& change) {
  const Dataset clean = Dataset::open(small_dataset());
  const DatasetInfo& info = clean.info();
  std::vector<float> frames = frames_of(clean);
  for (int led = 0; led < length(info.led_positions_m); ++led) {
    cv::Mat1f frame(info.rows, info.cols, &frames[volume(led, info.rows, info.cols)]);
    change(led, frame);
  }
  return frames;
}

TEST_F(Flaws, StrayLedsGetOffsetsThatServeAgainAndARigidBoardGetsNone) {
  SimulationOptions options = small_simulation();
  cv::RNG random(3);
  for (auto& [x, y, z] : options.microscope.led_positions_m) {
    x += random.gaussian(0.3e-3);
    y += random.gaussian(0.3e-3);
  }
  const fs::path path = simulated("stray-leds", options);
  const Dataset dataset = Dataset::from_memory(small_simulation().microscope, frames_of(Dataset::open(path)));
  write_pose(folder / "pose.json", calibrate(dataset));
  PoseEstimate pose = read_pose(folder / "pose.json");
  ASSERT_EQ(pose.led_offsets_mm.size(), 81U);
  const double corrected = solve(dataset, {.pose = pose}, path).phase_detail;
  pose.led_offsets_mm.clear();
  EXPECT_LT(corrected, 0.7 * solve(dataset, {.pose = pose}, path).phase_detail);
  EXPECT_TRUE(calibrate(Dataset::open(small_dataset())).led_offsets_mm.empty());
  pose.led_offsets_mm.resize(5);
  EXPECT_THAT([&] { solve(dataset, {.pose = pose}, path); },
              ::testing::ThrowsMessage<InputError>(HasSubstr("offsets for 5 LEDs")));
}

TEST_F(Flaws, EachColourGetsItsOwnPose) {
  SimulationOptions aside = small_simulation();
  aside.pose.dy_mm += 0.65;
  std::vector<float> frames = frames_of(Dataset::open(small_dataset()));
  std::ranges::copy(frames_of(Dataset::open(simulated("aside", aside))), std::back_inserter(frames));
  DatasetInfo info = aside.microscope;
  info.channels.push_back({"aside", 520.01e-9});
  write_pose(folder / "pose.json", calibrate(Dataset::from_memory(info, frames)));
  const PoseEstimate pose = read_pose(folder / "pose.json");
  ASSERT_EQ(pose.channels.size(), 2U);
  EXPECT_NEAR(pose.channels[1].pose.dy_mm - pose.channels[0].pose.dy_mm, 0.65, 0.06);
}

TEST_F(Flaws, AFlatFrameEvensOutTheLightAndThePixels) {
  const DatasetInfo info = small_simulation().microscope;
  cv::Mat1f response(info.rows, info.cols);
  cv::RNG(2).fill(response, cv::RNG::NORMAL, 1, 0.03);
  for (int col = 0; col < info.cols; ++col) response.col(col) *= 1 - 0.4 * col / info.cols;
  const Dataset uneven = Dataset::from_memory(
      info, changed_frames([&](int, cv::Mat1f& frame) { frame = response.mul(frame - 100) + 100; }));
  DatasetContents contents = uneven.contents();
  contents.stacks[0].flat = 5000 * response + 100;
  Dataset(std::make_shared<DatasetContents>(contents)).save(folder / "flat.h5");
  EXPECT_LT(solve(Dataset::open(folder / "flat.h5"), with_true_pose()).amplitude, kGoodAmplitude);
  EXPECT_GT(solve(uneven, with_true_pose()).amplitude, 3 * kGoodAmplitude);
}

TEST_F(Flaws, AnUnstatedCeilingIsFoundAndClippedPixelsAreLowerBounds) {
  const DatasetInfo info = small_simulation().microscope;
  const std::vector<float> frames =
      changed_frames([](int, cv::Mat1f& frame) { frame.setTo(17391, frame > 17391); });
  const double found = solve(Dataset::from_memory(info, frames), with_true_pose()).amplitude;
  EXPECT_THAT(summary.warnings, Contains(HasSubstr("saturated")));
  DatasetInfo unaware = info;
  unaware.saturation_level = 1e6;
  EXPECT_LT(found, solve(Dataset::from_memory(unaware, frames), with_true_pose()).amplitude);
  EXPECT_LT(found, 2.5 * kGoodAmplitude);
}

TEST_F(Flaws, FieldsShareOneBrightnessAndABlackOneIsLeftOut) {
  const Dataset field = Dataset::open(tiny_dataset());
  DatasetInfo info = field.info();
  info.stage_positions_m = {{0, 0}, {400e-6, 0}, {800e-6, 0}};
  const std::vector<float> plain = frames_of(field);
  std::vector<float> frames(plain.size(), 100);
  std::ranges::copy(plain, std::back_inserter(frames));
  for (const float value : plain) frames.push_back((value - 100) / 2 + 100);
  summary = reconstruct(Dataset::from_memory(info, frames), result);
  const cv::Mat1f amplitude = amplitude_of(read_result(result));
  const int width = amplitude.rows * info.cols / info.rows;
  const auto mean_from = [&](int col) { return cv::mean(amplitude.colRange(col + 8, col + width - 8))[0]; };
  EXPECT_EQ(mean_from(0), 0);
  EXPECT_NEAR(mean_from(amplitude.cols - width) / mean_from((amplitude.cols - width) / 2), std::sqrt(0.5),
              0.01);
  EXPECT_THAT(summary.quality.reasons, Contains(HasSubstr("field 0: all frames are black")));
  EXPECT_NE(summary.quality.verdict, Grade::good);
}

TEST_F(Flaws, AFocusOffsetMovesThePlaneThatIsSolved) {
  const auto focus_um = [&](double offset_um) {
    reconstruct(Dataset::open(tiny_dataset()), result,
                {.pose = PoseEstimate{tiny_simulation().pose}, .overwrite = true, .focus_um = offset_um});
    return defocus_distance(h5::Node::open(result).child("tiles").child("zernike_rad").values()[kDefocusTerm],
                            0.1, 0.52);
  };
  EXPECT_NEAR(focus_um(15) - focus_um(0), 15, 2);
}

TEST_F(Flaws, TheVerdictIsGoodForAGoodImageAndNotForFramesInTheWrongOrder) {
  solve(Dataset::open(small_dataset()), with_true_pose());
  const Quality good = Result::open(result).info().quality;
  EXPECT_EQ(good.verdict, Grade::good) << ::testing::PrintToString(good.reasons);
  // The objective alone resolves 5.2 um, and the outermost LED could give 1.3.
  EXPECT_LT(good.resolution_m, 2.2e-6);
  EXPECT_GT(good.resolution_m, 1.3e-6);

  // The top two rows of LEDs in reverse are all darkfield still, so no check of the frames can see it.
  DatasetInfo info = small_simulation().microscope;
  std::reverse(info.led_positions_m.begin(), info.led_positions_m.begin() + 18);
  solve(Dataset::from_memory(info, frames_of(Dataset::open(small_dataset()))), with_true_pose());
  EXPECT_LT(summary.quality.verdict, Grade::good);
  EXPECT_THAT(summary.quality.reasons, Contains(HasSubstr("fails to predict")));
  EXPECT_THAT(summary.warnings, Contains(HasSubstr("verdict")));
}

}  // namespace
}  // namespace arcfpm::test
