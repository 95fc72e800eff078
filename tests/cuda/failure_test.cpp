// What only the stand-in can stage: short memory, broken devices, and calls that it must refuse.

#include "cpu/cpu_backends.hpp"
#include "cuda/device_fixture.hpp"
#include "runtime.cuh"
#include "solver/device_steps.hpp"
#include "solver/exercise.hpp"

namespace arcfpm::test {
namespace {

using ::testing::HasSubstr;
using ::testing::ThrowsMessage;

TEST_F(Device, WorkersTakeTheDevicesInTurn) {
  ASSERT_EQ(backend->workers(), 2 * kWorkersPerDevice);
  EXPECT_EQ(backend->processors(), 2);
  for (int worker = 0; worker < backend->workers(); ++worker) {
    emulation::reset({.devices = 2});
    disagreement(*backend, worker, *make_reference_backend(1), {.passes = 1});
    const std::vector<long> launches = emulation::counters().launches_by_device;
    EXPECT_GT(launches.at(worker % 2), 0) << worker;
    EXPECT_EQ(launches.at(1 - worker % 2), 0) << worker;
  }
}

TEST_F(Device, AStepIsOneGraphWithTheLaunchesThatBenchCounts) {
  disagreement(*backend, 0, *make_reference_backend(1),
               {.frames = 5, .tiles = 1, .passes = 3, .update = PupilUpdate::sequential, .modes = 1});
  EXPECT_EQ(emulation::counters().graph_launches, 3 * 5);
  EXPECT_EQ(emulation::counters().graph_nodes, 3 * 5 * launches_of({1, 1}, false));
}

TEST_F(Device, FramesThatLieApartShareAStepAndStillMatchTheReference) {
  const Exercise exercise{.frames = 40, .tiles = 1, .passes = 1, .update = PupilUpdate::none, .modes = 1};
  EXPECT_LT(disagreement(*backend, 0, *make_reference_backend(1), exercise), rounding(exercise));
  EXPECT_LT(emulation::counters().graph_launches, exercise.frames * 2 / 3);
  // The third tile gives gradients without learning its pupil.
  EXPECT_LT(disagreement(*backend, 0, *make_reference_backend(1), {.frames = 40, .passes = 1}), rounding({}));
}

TEST_F(Device, TheBatchFollowsFreeMemoryAndHalvesWhenThatWasOverstated) {
  const TileShape shape = make_shape({0.21, 0.5, 0}, 45, 2, 7, {});
  emulation::reset({.memory_bytes = 8 << 20});
  const int fitting = make_backend()->make_batch(0, shape, 200)->capacity();
  EXPECT_TRUE(fitting > 1 && fitting < 20) << fitting;
  EXPECT_EQ(emulation::counters().failed_allocations, 0);

  emulation::reset({.memory_bytes = 3 << 20, .overstated_bytes = 1 << 30});
  EXPECT_LT(disagreement(*make_backend(), 0, *make_reference_backend(1), {.tiles = 17}), rounding({}));
  EXPECT_GE(emulation::counters().failed_allocations, 2);
}

TEST_F(Device, RecoversFromAFailureOfAnyAllocation) {
  const TileShape shape = make_shape({0.21, 0.5, 0}, 45, 2, 7, {});
  ASSERT_EQ(backend->make_batch(0, shape, 4)->capacity(), 4);
  for (long failing = emulation::counters().allocations; failing > 0; --failing) {
    emulation::reset({.failing_allocation = failing});
    EXPECT_EQ(make_backend()->make_batch(0, shape, 4)->capacity(), 2) << failing;
    TearDown();
  }
}

TEST_F(Device, SaysSoWhenNotEvenOneTileFits) {
  emulation::reset({.memory_bytes = 1 << 16});
  arcfpm::Run run;
  EXPECT_THAT([&] { sound_devices(make_backend(), {}, run); },
              ThrowsMessage<Error>(HasSubstr("out of memory")));
}

/// Two workers race for tiles and memory, so only one makes the same launches in every run.
class OneWorker final : public Backend {
 public:
  explicit OneWorker(std::unique_ptr<Backend> all) : all_(std::move(all)) {}
  [[nodiscard]] std::string name() const override { return all_->name(); }
  [[nodiscard]] int workers() const override { return 1; }
  [[nodiscard]] std::unique_ptr<Batch> make_batch(int worker, const TileShape& shape,
                                                  int wanted) const override {
    return all_->make_batch(worker, shape, wanted);
  }

 private:
  std::unique_ptr<Backend> all_;
};

TEST_F(Device, ADeviceErrorEndsTheJobAndKeepsFinishedTiles) {
  const Dataset dataset = Dataset::open(tiny_dataset());
  ReconstructionOptions options = tiny_options();
  options.algorithm = Algorithm::baseline;
  reconstruct(dataset, folder / "cpu.h5", options);
  const auto on_the_device = [&] {
    arcfpm::Run run;
    reconstruct_on([] { return std::make_unique<OneWorker>(make_backend()); }, dataset, folder / "device.h5",
                   options, run);
  };
  // Memory for two tiles at a time, and a failure in the last pass.
  emulation::reset({.memory_bytes = 6 << 20});
  on_the_device();
  fs::remove(folder / "device.h5");
  emulation::reset({.memory_bytes = 6 << 20, .failing_graph_launch = emulation::counters().graph_launches});
  EXPECT_THAT(on_the_device, ThrowsMessage<Error>(HasSubstr("the GPU failed")));
  EXPECT_FALSE(fs::exists(folder / "device.h5"));

  options.resume = true;
  const ReconstructionSummary summary = reconstruct(dataset, folder / "device.h5", options);
  EXPECT_TRUE(summary.resumed_tiles > 0 && summary.resumed_tiles < summary.tiles) << summary.resumed_tiles;
  EXPECT_LT(difference(folder / "device.h5", folder / "cpu.h5"), 2e-3);
}

TEST_F(Device, ADeviceThatComputesWronglyIsRefused) {
  emulation::reset({.faulty_arithmetic = true});
  arcfpm::Run run;
  EXPECT_THAT([&] { sound_devices(make_backend(), {}, run); },
              ThrowsMessage<DeviceUnavailable>(HasSubstr("differs from the CPU")));
}

TEST_F(Device, OneFaultyCardLeavesTheOtherAtWork) {
  emulation::reset({.devices = 2, .failing_graph_launch = 1});
  arcfpm::Run run;
  const auto sound = sound_devices(make_backend(), {}, run);
  EXPECT_THAT(run.warnings(), ::testing::ElementsAre(HasSubstr("device 0 is not used")));
  ASSERT_EQ(sound->workers(), kWorkersPerDevice);
  for (const int worker : {0, 1})
    EXPECT_LT(disagreement(*sound, worker, *make_reference_backend(1), {}), rounding({}));
}

TEST_F(Device, ACardThatIsLostLeavesTheOtherAtWork) {
  for (const int lost : {0, 1}) {
    emulation::reset({.devices = 2, .lost_device = lost});
    arcfpm::Run run;
    EXPECT_EQ(sound_devices(make_backend(), {}, run)->workers(), kWorkersPerDevice);
    EXPECT_THAT(run.warnings(),
                ::testing::ElementsAre(HasSubstr(fmt::format("device {} is not used", lost))));
  }
}

TEST_F(Device, AnOldDriverIsToldFromNone) {
  emulation::reset({.driver_version = 11040});
  EXPECT_THAT(make_backend, ThrowsMessage<DriverTooOld>(HasSubstr("is for CUDA 11.4")));
  emulation::reset({.driver_version = 0});
  EXPECT_THAT(make_backend, ThrowsMessage<DeviceUnavailable>(HasSubstr("no NVIDIA driver")));
}

TEST_F(Device, NoDeviceIsUnavailable) {
  emulation::reset({.devices = 0});
  EXPECT_THROW(make_backend(), DeviceUnavailable);
}

struct Fill {
  int* values;
  void operator()(int /*item*/, int element) const { values[element] = element; }
};

TEST(StandIn, RunsNothingUntilItIsWaitedFor) {
  emulation::reset({});
  gpu::Mirrored<int> array(300);
  const gpu::Stream stream;
  stream.launch(1, 300, Fill{array.device.data()});
  stream.download(array, 300);
  EXPECT_EQ(array.host.data()[299], -1);
  stream.wait();
  EXPECT_EQ(array.host.data()[299], 299);
}

TEST(StandIn, KeepsTheLastErrorUntilItIsFetched) {
  emulation::reset({.devices = 2, .lost_device = 0});
  EXPECT_NE(cudaSetDevice(0), cudaSuccess);
  EXPECT_EQ(cudaSetDevice(1), cudaSuccess);
  EXPECT_EQ(cudaGetLastError(), cudaErrorDevicesUnavailable);
  EXPECT_EQ(cudaGetLastError(), cudaSuccess);
}

TEST(StandIn, RefusesWhatADeviceWould) {
  emulation::reset({});
  gpu::Mirrored<int> array(8);
  const gpu::Stream stream;
  EXPECT_THROW(stream.launch(65536, 1, Fill{array.device.data()}), Error);
  EXPECT_THROW(stream.download(array, 9), Error);
  EXPECT_THROW(gpu::Graph(stream, [&] { stream.wait(); }), Error);
  EXPECT_THROW(gpu::Graph(stream, [&] { gpu::DeviceArray<int>(1); }), Error);
#if __has_builtin(__builtin_clear_padding)
  std::vector<int> on_host(8);
  EXPECT_THROW(stream.launch(1, 8, Fill{on_host.data()}), Error);
#endif
}

TEST(StandInDeathTest, FaultsOnHostAccessAndOverruns) {
  GTEST_FLAG_SET(death_test_style, "threadsafe");
  emulation::reset({});
  gpu::DeviceArray<int> array(8);
  const gpu::Stream stream;
  EXPECT_DEATH(*static_cast<volatile int*>(array.data()) = 1, "");
  EXPECT_DEATH((stream.launch(1, 9, Fill{array.data()}), stream.wait()), "");
}

}  // namespace
}  // namespace arcfpm::test
