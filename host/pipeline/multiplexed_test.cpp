// Frames that several LEDs light at once.

#include "io/containers/image_file.hpp"
#include "optics/patterns.hpp"
#include "picture.hpp"

namespace arcfpm::test {
namespace {

using Multiplexed = Picture;

SimulationOptions with_patterns(SimulationOptions options, int count) {
  options.microscope.patterns = propose_patterns(options.microscope, count);
  return options;
}

cv::Mat1f unwrapped_phase_of(const fs::path& path) {
  const Result opened = Result::open(path);
  return cv::Mat(opened.unwrapped_phase(opened.whole()), true).reshape(1, opened.info().rows);
}

/// What a blur of `sigma` pixels removes.
cv::Mat1f detail_of(const cv::Mat1f& image, double sigma) {
  cv::Mat1f smooth;
  cv::GaussianBlur(image, smooth, {}, sigma);
  return image - smooth;
}

double correlation(const cv::Mat1f& a, const cv::Mat1f& b) { return a.dot(b) / (cv::norm(a) * cv::norm(b)); }

TEST_F(Multiplexed, AFrameIsTheSumOfItsLedsAndItsFileIsVersionTwo) {
  SimulationOptions options = tiny_simulation();
  options.photons = 0;
  simulate(options, folder / "single.h5");
  options.microscope.patterns.assign(2, std::vector<double>(25, 0));
  options.microscope.patterns[0][12] = options.microscope.patterns[1][3] = 1;
  options.microscope.patterns[1][20] = 0.5;
  simulate(options, folder / "summed.h5");
  const Dataset single = Dataset::open(folder / "single.h5");
  Dataset::open(folder / "summed.h5").save(folder / "again.h5");
  const Dataset summed = Dataset::open(folder / "again.h5");
  EXPECT_EQ(summed.info().patterns, options.microscope.patterns);
  EXPECT_LT(cv::norm(cv::Mat(single.frame(3), true) + cv::Mat(single.frame(20), true) / 2,
                     cv::Mat(summed.frame(1), true), cv::NORM_INF),
            1e-6);
  EXPECT_EQ(h5::Node::open(folder / "single.h5").number("format_version"), 1);
  EXPECT_EQ(h5::Node::open(folder / "again.h5").number("format_version"), 2);
}

TEST_F(Multiplexed, CodedFramesGiveThePoseAndTheImage) {
  const fs::path path = simulated("coded", with_patterns(small_simulation(), 20));
  const Errors errors = solve(Dataset::open(path), {}, path);
  const Pose truth = small_simulation().pose;
  EXPECT_EQ(summary.pose.method, "patterns");
  EXPECT_LT(std::hypot(summary.pose.pose.dx_mm - truth.dx_mm, summary.pose.pose.dy_mm - truth.dy_mm), 0.1);
  EXPECT_NEAR(summary.pose.pose.theta_z_deg, truth.theta_z_deg, 0.4);
  EXPECT_LT(errors.amplitude, 1.5 * kGoodAmplitude);
  EXPECT_LT(errors.phase_detail, 0.043);
  // A frame that is held out takes several LEDs with it, so the test is harder than for a full scan.
  EXPECT_LT(summary.quality.prediction_error, 0.3);
}

TEST_F(Multiplexed, DarkfieldPatternsInTheWrongOrderAreNotPredicted) {
  const Dataset right = Dataset::open(simulated("coded", with_patterns(small_simulation(), 20)));
  DatasetInfo info = right.info();
  std::reverse(info.patterns.begin() + 4, info.patterns.end());
  ReconstructionOptions options = with_true_pose();
  options.iterations = 4;
  options.region = {50, 30, 100, 100};
  EXPECT_GT(
      reconstruct(Dataset::from_memory(info, frames_of(right)), result, options).quality.prediction_error,
      0.3);
}

TEST_F(Multiplexed, ShardsAndAResumedRunEqualOneRun) {
  const Dataset dataset = Dataset::open(simulated("tiny-coded", with_patterns(tiny_simulation(), 8)));
  ReconstructionOptions options{
      .pose = PoseEstimate{tiny_simulation().pose}, .iterations = 6, .tile_size = 52};
  reconstruct(dataset, result, options);
  ReconstructionOptions shard = options;
  shard.shard_count = 2;
  for (shard.shard_index = 0; shard.shard_index < 2; ++shard.shard_index)
    reconstruct(dataset, folder / fmt::format("shard{}.h5", shard.shard_index), shard);
  merge({folder / "shard0.h5", folder / "shard1.h5"}, folder / "merged.h5");
  EXPECT_EQ(difference(result, folder / "merged.h5"), 0);

  std::atomic<bool> begun = false;
  const Job stopping{.threads = 1,
                     .progress = [&](const std::string& stage,
                                     double done) { begun = begun || (stage == "solve" && done > 0); },
                     .should_stop = [&] { return begun.load(); }};
  EXPECT_THROW(reconstruct(dataset, folder / "resumed.h5", options, stopping), Stopped);
  options.resume = true;
  EXPECT_GT(reconstruct(dataset, folder / "resumed.h5", options).resumed_tiles, 0);
  EXPECT_EQ(difference(result, folder / "resumed.h5"), 0);
}

TEST_F(Multiplexed, HalfRingsGiveThePhaseOfCellsAtOnce) {
  SimulationOptions options = simulation_preset("demo");
  DatasetInfo& info = options.microscope;
  info.rows = info.cols = 128;
  info.led_height_m = 1;
  info.led_positions_m = ring_positions({{28, 0.085, 3}, {28, 0.096, 9}});
  info.patterns = half_patterns(info, {{1, 0}, {-1, 0}, {0, 1}, {0, -1}}, 0, 0.1);
  options.pose = nominal_pose(info);
  options.specimen = Specimen::cells;
  const fs::path path = simulated("half-rings", options);
  summary = reconstruct(Dataset::open(path), result);
  EXPECT_EQ(summary.updates, 0);
  EXPECT_THAT(summary.warnings, ::testing::IsEmpty());
  EXPECT_EQ(summary.quality.verdict, Grade::good);
  const cv::Mat1f found = unwrapped_phase_of(result);
  const Image truth = truth_of(path);
  cv::Mat1f phase(truth.size());
  std::transform(truth.begin(), truth.end(), phase.begin(),
                 [](const auto& value) { return std::arg(value); });
  cv::resize(phase, phase, found.size(), 0, 0, cv::INTER_AREA);
  // Periods of up to about 25 um.
  const cv::Mat1f expected = detail_of(phase, found.cols / 40.0);
  const cv::Mat1f got = detail_of(found, found.cols / 40.0);
  EXPECT_GT(correlation(got, expected), 0.85);
  EXPECT_NEAR(got.dot(expected) / expected.dot(expected), 1, 0.25);
}

TEST_F(Multiplexed, RealHalfRingsGiveTheAuthorsPicture) {
  if (!has_real_data()) GTEST_SKIP() << "ARCFPM_DATA is not set";
  const Dataset dataset = real_dataset("dpc-cells");
  reconstruct(dataset, result);
  cv::Mat1f authors;
  read_png(dataset.files().back().parent_path() / "authors-phase.png").convertTo(authors, CV_32F);
  EXPECT_GT(correlation(detail_of(unwrapped_phase_of(result), 6 / 0.12), detail_of(authors, 6 / 0.12)), 0.93);
}

}  // namespace
}  // namespace arcfpm::test
