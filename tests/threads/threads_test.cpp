// Under ThreadSanitizer, which ends the run at the first race.

#include <thread>

#include "fixtures.hpp"

namespace arcfpm::test {
namespace {

using Threads = InFolder;

TEST_F(Threads, AJobHasNoRaceInMemoryStreamedOrStopped) {
  const Dataset dataset = Dataset::open(tiny_dataset());
  ReconstructionOptions options{
      .pose = PoseEstimate{tiny_simulation().pose}, .iterations = 3, .tile_size = 40};
  int calls = 0;  // callbacks are promised to come one at a time
  Job job{.threads = 4, .progress = [&](const std::string& /*stage*/, double /*fraction*/) { ++calls; }};
  reconstruct(dataset, folder / "held.h5", options, job);

  job.should_stop = [&, limit = calls + calls * 9 / 10] { return calls > limit; };
  EXPECT_THROW(reconstruct(dataset, folder / "streamed.h5", options, job), Stopped);
  options.resume = true;
  reconstruct(dataset, folder / "streamed.h5", options, {.threads = 4, .memory_bytes = 600000});
  EXPECT_EQ(difference(folder / "held.h5", folder / "streamed.h5"), 0);
}

TEST(SanitizerDeathTest, SeesARace) {
  GTEST_FLAG_SET(death_test_style, "threadsafe");
  const auto race = [] {
    int shared = 0;
    const std::jthread first([&] { ++shared; });
    const std::jthread second([&] { ++shared; });
  };
  EXPECT_DEATH(race(), "data race");
}

}  // namespace
}  // namespace arcfpm::test
