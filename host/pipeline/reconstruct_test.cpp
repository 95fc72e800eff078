// Threads, memory, shards and interruptions must not change the result.

#include <opencv2/core.hpp>

#include "fixtures.hpp"
#include "io/containers/hdf5.hpp"
#include "support/numbers.hpp"

namespace arcfpm::test {
namespace {

using ::testing::HasSubstr;
using ::testing::ThrowsMessage;

class Jobs : public InFolder {
 protected:
  Jobs() { plain_updates = reconstruct(dataset, plain, options, {.threads = 1}).updates; }

  fs::path shard(int index, int count, const std::string& name = "") {
    ReconstructionOptions own = options;
    own.shard_index = index;
    own.shard_count = count;
    fs::path path = folder / fmt::format("shard{}{}of{}.h5", name, index, count);
    reconstruct(dataset, path, own);
    return path;
  }

  /// Stops when half of the tiles are solved.
  void interrupt(const Dataset& input) {
    bool enough = false;
    const Job job{.threads = 1,
                  .progress = [&](const std::string& stage,
                                  double fraction) { enough = stage == "solve" && fraction >= 0.5; },
                  .should_stop = [&] { return enough; }};
    EXPECT_THROW(reconstruct(input, other, options, job), Stopped);
    EXPECT_FALSE(fs::exists(other));
  }

  Dataset dataset = Dataset::open(tiny_dataset());
  ReconstructionOptions options =
      ReconstructionOptions{.pose = PoseEstimate{tiny_simulation().pose}, .tile_size = 40};
  fs::path plain = folder / "plain.h5";
  fs::path other = folder / "other.h5";
  long long plain_updates = 0;
};

TEST_F(Jobs, TheThreadCountChangesNothing) {
  reconstruct(dataset, other, options, {.threads = 5});
  EXPECT_EQ(difference(plain, other), 0);
}

TEST_F(Jobs, StreamingUnderATightBudgetChangesNothing) {
  reconstruct(dataset, other, options, {.memory_bytes = 600000});
  EXPECT_EQ(difference(plain, other), 0);
}

TEST_F(Jobs, TheReferenceBackEndGivesTheSamePicture) {
  options.backend = BackendChoice::reference;
  reconstruct(dataset, other, options);
  EXPECT_LT(difference(plain, other), 2e-3);
}

TEST_F(Jobs, IterationsAreExact) {
  options.iterations = 5;
  EXPECT_LE(reconstruct(dataset, other, options).updates, 5 * 25 * 9);
  const h5::Node history = h5::Node::open(other).child("tiles").child("residual_history");
  EXPECT_EQ(history.shape().back(), 5U);
  EXPECT_THAT(history.values(), ::testing::Each(::testing::Gt(0)));
}

TEST_F(Jobs, MergedShardsEqualOneRunEvenIfSomeAreEmpty) {
  for (const int count : {1, 3, 11}) {
    std::vector<fs::path> shards;
    for (int index = count - 1; index >= 0; --index) shards.push_back(shard(index, count));
    merge(shards, other, true);
    EXPECT_EQ(difference(plain, other), 0) << count;
  }
}

TEST_F(Jobs, MergeNamesMissingDuplicateAndMismatchedShards) {
  const fs::path first = shard(0, 2);
  const auto refusal = [&](const std::vector<fs::path>& shards, const std::string& text) {
    EXPECT_THAT([&] { merge(shards, other); }, ThrowsMessage<InputError>(HasSubstr(text)));
    EXPECT_FALSE(fs::exists(other));
  };
  refusal({first}, "shard 1 is missing");
  refusal({first, shard(0, 2, "again"), shard(1, 2)}, "shardagain0of2.h5: is a duplicate");
  refusal({first, shard(1, 3)}, "number of shards");
  refusal({first, plain}, "plain.h5: its format is 'arcfpm-result'");
  options.iterations = 3;
  refusal({first, shard(1, 2, "short")}, "iterations (3 against 0)");
}

TEST_F(Jobs, AStoppedRunResumesToTheSameResult) {
  interrupt(dataset);
  EXPECT_THAT([&] { reconstruct(dataset, other, options); },
              ThrowsMessage<InputError>(HasSubstr("--resume")));
  options.resume = true;
  const ReconstructionSummary summary = reconstruct(dataset, other, options);
  EXPECT_TRUE(summary.resumed_tiles > 0 && summary.resumed_tiles < summary.tiles);
  EXPECT_LT(summary.updates, 0.7 * plain_updates) << "finished tiles were solved again";
  EXPECT_EQ(difference(plain, other), 0);
  EXPECT_EQ(std::distance(fs::directory_iterator(folder), {}), 2) << "something was left behind";
  EXPECT_EQ(reconstruct(dataset, other, options).updates, 0) << "a finished run is not repeated";
}

TEST_F(Jobs, ResumingKeepsTheBlocksAndTheEarlierWarnings) {
  DatasetInfo info = dataset.info();
  info.stage_positions_m = {{0, 0}, {100e-6, 0}};
  std::vector<float> frames = frames_of(dataset);
  std::fill_n(&frames[volume(12, info.rows, info.cols)], info.rows * info.cols, 100);
  std::ranges::copy(frames_of(dataset), std::back_inserter(frames));
  Dataset::from_memory(info, frames).save(folder / "two.h5");
  int solves = 0;
  int blocks = 0;
  const auto count = [&](const std::string& stage, double fraction) {
    solves += stage == "solve" && fraction == 0 ? 1 : 0;
    blocks += stage == "blocks" && fraction == 0 ? 1 : 0;
  };
  EXPECT_THROW(reconstruct(Dataset::open(folder / "two.h5"), other, options,
                           {.progress = count, .should_stop = [&] { return solves == 2; }}),
               Stopped);
  options.resume = true;
  EXPECT_THAT(reconstruct(Dataset::open(folder / "two.h5"), other, options, {.progress = count}).warnings,
              ::testing::Contains(HasSubstr("dead frames")));
  EXPECT_EQ(blocks, 2) << "one stage of blocks for each field";
}

TEST_F(Jobs, ResumingRefusesOtherOptionsAndOtherFrames) {
  std::vector<float> frames = frames_of(dataset);
  interrupt(Dataset::from_memory(dataset.info(), frames));
  options.resume = true;
  ReconstructionOptions changed = options;
  changed.upsampling = 5;
  EXPECT_THAT([&] { reconstruct(Dataset::from_memory(dataset.info(), frames), other, changed); },
              ThrowsMessage<InputError>(HasSubstr("upsampling (5 against 0)")));
  frames[1234] += 1;
  EXPECT_THAT([&] { reconstruct(Dataset::from_memory(dataset.info(), frames), other, options); },
              ThrowsMessage<InputError>(HasSubstr("the input's frames")));
  frames[1234] -= 1;
  EXPECT_GT(reconstruct(Dataset::from_memory(dataset.info(), frames), other, options).resumed_tiles, 0)
      << "a refusal must keep the tiles";
}

TEST_F(Jobs, NothingIsOverwrittenUnaskedNorByTwoJobs) {
  EXPECT_THAT([&] { reconstruct(dataset, plain, options); },
              ThrowsMessage<InputError>(HasSubstr("already exists")));
  options.overwrite = true;
  EXPECT_THAT([&] { reconstruct(dataset, tiny_dataset(), options); },
              ThrowsMessage<InputError>(HasSubstr("is an input")));
  const OutputFile held(other, false);
  EXPECT_THAT([&] { reconstruct(dataset, other, options); },
              ThrowsMessage<InputError>(HasSubstr("another job")));
  EXPECT_TRUE(fs::exists(held.partial()));
}

TEST_F(Jobs, AnyFrameSizeIsCoveredExactly) {
  options.tile_size = 0;
  options.overwrite = true;
  for (const cv::Size size : {cv::Size(8, 8), cv::Size(87, 9), cv::Size(31, 71), cv::Size(65, 64)}) {
    DatasetInfo info = dataset.info();
    std::vector<float> frames;
    for (int led = 0; led < 25; ++led) {
      const cv::Mat1f crop =
          cv::Mat1f(dataset.frame(led), true).reshape(1, info.rows)(cv::Rect({0, 0}, size));
      frames.insert(frames.end(), crop.begin(), crop.end());
    }
    info.cols = size.width;
    info.rows = size.height;
    reconstruct(Dataset::from_memory(info, frames), other, options);
    const Image image = read_result(other);
    const int upsampling = round_to_int(1.625e-6 / Result::open(other).info().pixel_size_m);
    EXPECT_EQ(image.size(), size * upsampling);
    EXPECT_NEAR(cv::norm(image) / std::sqrt(image.total()), 0.9, 0.2) << size;
  }
}

TEST_F(Jobs, ARegionIsThatPartOfTheField) {
  options.region = {20, 10, 60, 50};
  reconstruct(dataset, other, options);
  const Result whole = Result::open(plain);
  const int scale = whole.info().cols / 88;
  const std::vector<float> expected = whole.amplitude({28 * scale, 18 * scale, 44 * scale, 34 * scale});
  EXPECT_LT(
      cv::norm(expected, Result::open(other).amplitude({8 * scale, 8 * scale, 44 * scale, 34 * scale})) /
          cv::norm(expected),
      0.05);
}

using Files = InFolder;

TEST_F(Files, AFieldOfBareGlassIsNeitherCheckedNorSolvedUnlessPassesAreAskedFor) {
  SimulationOptions glass = small_simulation();
  glass.coverage = 0;
  const Dataset dataset = Dataset::open(simulated("bare", glass));
  ReconstructionOptions options{.pose = calibrate(Dataset::open(small_dataset())), .overwrite = true};
  const auto summary = reconstruct(dataset, folder / "r.h5", options);
  EXPECT_EQ(summary.updates, 0);
  EXPECT_FALSE(summary.seconds.contains("check"));
  const Image image = read_result(folder / "r.h5");
  EXPECT_LT(cv::norm(image, Image(image.size(), 1)) / std::sqrt(image.total()), 0.02);
  options.iterations = 1;
  EXPECT_GT(reconstruct(dataset, folder / "r.h5", options).updates, 0);
}

TEST_F(Files, EmptyGlassIsSkippedAndTissueIsNot) {
  for (const double coverage : {0, 1}) {
    SimulationOptions simulation = tiny_simulation();
    simulation.coverage = coverage;
    simulation.pose = nominal_pose(simulation.microscope);  // tiles that an arc crosses are never skipped
    const Dataset dataset = Dataset::open(simulated(fmt::format("coverage{}", coverage), simulation));
    const auto summary = reconstruct(
        dataset, folder / "r.h5",
        {.pose = PoseEstimate{simulation.pose}, .tile_size = 40, .skip_empty = true, .overwrite = true});
    EXPECT_EQ(summary.updates == 0, coverage == 0);
    EXPECT_THAT(h5::Node::open(folder / "r.h5").child("tiles").child("status").values(),
                ::testing::Each(coverage == 0 ? 3 : 0));
  }
}

}  // namespace
}  // namespace arcfpm::test
