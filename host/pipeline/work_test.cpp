#include "cpu/cpu_backends.hpp"
#include "fixtures.hpp"
#include "pipeline/backends.hpp"
#include "support/numbers.hpp"

namespace arcfpm::test {
namespace {

class CountedWork : public InFolder {
 protected:
  struct Limit {
    /// Pairs of transforms, for each 128x128 pixels of each frame.
    double pairs;
    long long solves;
  };

  /// No stage does more than its limit, and one without a limit does next to nothing.
  void expect_within(const ReconstructionOptions& options, const std::map<std::string, Limit>& limits,
                     const Dataset& dataset = Dataset::open(small_dataset())) {
    const DatasetInfo& info = dataset.info();
    arcfpm::Run run;
    reconstruct_on([] { return make_simd_backend(2); }, dataset, folder / "result.h5", options, run);
    for (const auto& [stage, cost] : run.costs()) {
      const double pairs =
          cost.work.pairs_of_128() * 128 * 128 / (info.rows * info.cols * length(info.led_positions_m));
      std::cout << fmt::format("{}: {:.2f} pairs, {} solves\n", stage, pairs, cost.work.solves);
      const Limit limit = limits.contains(stage) ? limits.at(stage) : Limit{0.3, 0};
      EXPECT_LE(pairs, limit.pairs) << stage;
      EXPECT_LE(cost.work.solves, limit.solves) << stage;
    }
  }

  std::map<std::string, Limit> of_a_field{
      {"check", {4.2, 10}}, {"test", {0.6, 2}}, {"blocks", {4, 1}}, {"solve", {11.5, 4}}};
};

TEST_F(CountedWork, OfABlindJob) {
  of_a_field["calibrate"] = {31, 28};
  expect_within({}, of_a_field);
}

TEST_F(CountedWork, OfAJobWithASavedInstrument) {
  expect_within({.pose = calibrate(Dataset::open(small_dataset()))}, of_a_field);
}

TEST_F(CountedWork, OfASlideWhoseFieldsShareTheCalibrationAndTheTest) {
  const Dataset field = Dataset::open(small_dataset());
  DatasetInfo info = field.info();
  info.stage_positions_m = {{0, 0}, {4e-4, 0}, {8e-4, 0}, {12e-4, 0}};
  std::vector<float> frames;
  for (int i = 0; i < 4; ++i) std::ranges::copy(frames_of(field), std::back_inserter(frames));
  expect_within({},
                {{"calibrate", {31, 28}},
                 {"check", {12.5, 40}},
                 {"test", {0.6, 2}},
                 {"blocks", {16, 4}},
                 {"solve", {46, 16}},
                 // These overlaps match nowhere, so every orientation of the stage is tried.
                 {"stitch", {0.6, 0}}},
                Dataset::from_memory(info, frames));
}

}  // namespace
}  // namespace arcfpm::test
