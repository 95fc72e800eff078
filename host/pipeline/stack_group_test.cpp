#include "cpu/cpu_backends.hpp"
#include "fixtures.hpp"
#include "pipeline/backends.hpp"
#include "report/dry_device.hpp"

namespace arcfpm::test {
namespace {

using StackGroups = InFolder;

TEST_F(StackGroups, FillADevicesBatchesAcrossFieldsAndChangeNoPixel) {
  const Dataset field = Dataset::open(small_dataset());
  DatasetInfo info = field.info();
  info.stage_positions_m.clear();
  std::vector<float> frames;
  for (int position = 0; position < 4; ++position) {
    info.stage_positions_m.push_back({0.4e-3 * position, 0});
    std::ranges::copy(frames_of(field), std::back_inserter(frames));
  }
  const Dataset slide = Dataset::from_memory(info, frames);
  const ReconstructionOptions options{.pose = calibrate(field), .tile_size = 64};
  arcfpm::Run run;
  DeviceDemand demand;
  reconstruct_on([&] { return std::make_unique<DryDevice>(4e9, demand); }, slide, folder / "together.h5",
                 options, run);
  const int tiles =
      reconstruct_on([] { return make_simd_backend(1); }, slide, folder / "alone.h5", options, run).tiles;
  EXPECT_EQ(difference(folder / "together.h5", folder / "alone.h5"), 0);
  // Four tiles of 64 samples are one of 128, and a field alone has a quarter of them.
  EXPECT_GT(demand.samples_by_batch.rbegin()->first, tiles / 4 / 2);
  EXPECT_LT(demand.wasted_samples, 0.05 * demand.samples);
}

}  // namespace
}  // namespace arcfpm::test
