// Runs on a real device where there is one, and on the host stand-in always.

#include "cpu/cpu_backends.hpp"
#include "cuda/device_fixture.hpp"
#include "solver/exercise.hpp"

namespace arcfpm::test {
namespace {

TEST_F(Device, MatchesTheReferenceForEveryPupilUpdateAndSize) {
  for (const Exercise& exercise : varied_exercises()) {
    EXPECT_LT(disagreement(*backend, 0, *make_reference_backend(1), exercise), rounding(exercise))
        << describe(exercise);
  }
}

TEST_F(Device, MatchesTheReferenceWhenFramesAndImagesFillSeveralSlots) {
  const Exercise large{
      .cutoff = 0.02, .camera_size = 720, .upsampling = 1, .frames = 18, .tiles = 1, .passes = 1};
  EXPECT_LT(disagreement(*backend, 0, *make_reference_backend(1), large), rounding(large));
  const Exercise many{.upsampling = 24, .frames = 2, .tiles = 4, .passes = 1};
  EXPECT_LT(disagreement(*backend, 0, *make_reference_backend(1), many), rounding(many));
}

TEST_F(Device, EveryDevicePassesTheCheckBeforeAJob) {
  arcfpm::Run run;
  EXPECT_EQ(sound_devices(make_backend(), {}, run)->workers(), backend->workers());
}

TEST_F(Device, ReconstructsLikeTheCpuWithEveryOption) {
  const Dataset dataset = Dataset::open(tiny_dataset());
  ReconstructionOptions standard = tiny_options();
  ReconstructionOptions baseline = standard;
  baseline.algorithm = Algorithm::baseline;
  ReconstructionOptions stripped = standard;
  stripped.without = {"fractional-shifts", "curvature", "pixel-response", "boundary-frames", "momentum",
                      "step-control",      "led-gains", "stray-light",    "focus-search",    "pupil-pixels"};
  stripped.skip_leds = {3, 11};
  stripped.upsampling = 1;
  stripped.tile_size = 41;
  standard.iterations = 0;
  for (const ReconstructionOptions& options : {standard, baseline, stripped}) {
    reconstruct_here(dataset, options);
    reconstruct(dataset, folder / "cpu.h5", options);
    EXPECT_LT(difference(folder / "device.h5", folder / "cpu.h5"), 2e-3);
  }
}

TEST_F(Device, ResolvesGroup8OfTheZuoTarget) {
  if (!has_real_data()) GTEST_SKIP() << "ARCFPM_DATA is not set";
  const Dataset dataset = real_dataset("zuo-usaf");
  reconstruct_here(dataset, {.pose = PoseEstimate{nominal_pose(dataset.info())},
                             .without = {"focus-search", "slow-phase"}});
  EXPECT_GT(zuo_group8_contrast(folder / "device.h5"), 0.25);
}

}  // namespace
}  // namespace arcfpm::test
