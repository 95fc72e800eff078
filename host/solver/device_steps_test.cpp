#include "solver/device_steps.hpp"

#include <gmock/gmock.h>

namespace arcfpm::test {
namespace {

using ::testing::ElementsAre;
using ::testing::FieldsAre;

TEST(DeviceSteps, HoldOnlyTheFieldsThatTilesAskFor) {
  const TileSizes size{.frames = 3, .pupil_radius = 10, .modes = 2};
  const Mode unused{.weight = 0};
  TilePass outwards;
  outwards.frames.resize(3);
  outwards.modes = {{}, unused, {}, unused, {}, unused};
  TilePass inwards = outwards;
  inwards.inwards = true;
  TilePass done = outwards;
  done.active = false;
  outwards.frames[1].step = -1;
  outwards.modes[1].weight = 1;
  const DeviceSteps all = device_steps(size, {&outwards, &done, &inwards}, PupilUpdate::none, 24);
  EXPECT_THAT(all.steps, ElementsAre(FieldsAre(3, 2), FieldsAre(2, 1), FieldsAre(1, 1)));
  EXPECT_THAT(all.fields,
              ElementsAre(FieldsAre(2, 2, 0, 1, 0), FieldsAre(0, 0, 0, 2, 1), FieldsAre(0, 0, 1, 2, -1),
                          FieldsAre(2, 1, 0, 1, 0), FieldsAre(0, 2, 0, 1, 1), FieldsAre(2, 0, 0, 1, 0)));
}

const TileSizes kSpiralSize{.grid = 128, .frames = 150, .pupil_radius = 20};

/// LEDs from the axis out to four times the pupil's radius.
TilePass spiral(int frames) {
  TilePass tile;
  for (int j = 0; j < kSpiralSize.frames; ++j) {
    const auto shift = Complex(std::polar(80 * std::sqrt(1.0 * j / kSpiralSize.frames), 2.4 * j));
    tile.modes.push_back({shift.real(), shift.imag()});
    tile.frames.push_back({.step = j < frames ? 1.0F : -1});
  }
  return tile;
}

TEST(DeviceSteps, TakeFramesThatLieApartAtOnceAndAllOthersInTheirOrder) {
  TilePass tile = spiral(150);
  const DeviceSteps all =
      device_steps(kSpiralSize, {&tile}, PupilUpdate::none, step_capacity(kSpiralSize, 1));
  EXPECT_LT(all.steps.size(), 75);
  ASSERT_EQ(all.fields.size(), 150);
  std::vector<int> step_of(150, -1);
  for (int step = 0, at = 0; at < 150; ++step) {
    for (int i = 0; i < all.steps[step].fields; ++i) step_of[all.fields[at++].frame] = step;
  }
  for (int later = 0; later < 150; ++later) {
    const Mode& a = tile.modes[later];
    for (int earlier = 0; earlier < later; ++earlier) {
      const Mode& b = tile.modes[earlier];
      const bool overlap = std::hypot(a.shift_x - b.shift_x, a.shift_y - b.shift_y) < 40 + kSharpEdge;
      EXPECT_TRUE(!overlap || step_of[earlier] < step_of[later]) << earlier << " " << later;
    }
  }
  EXPECT_EQ(device_steps(kSpiralSize, {&tile}, PupilUpdate::pooled, 8).steps.size(), all.steps.size());
  tile.pools = true;
  EXPECT_EQ(device_steps(kSpiralSize, {&tile}, PupilUpdate::pooled, 8).steps.size(), 150);
}

TEST(DeviceSteps, ShareOutTilesOfFewerFramesEvenlyWithinTheirRoom) {
  std::vector<TilePass> tiles;
  std::vector<TilePass*> batch;
  tiles.reserve(20);
  batch.reserve(20);
  for (int i = 0; i < 20; ++i) batch.push_back(&tiles.emplace_back(spiral(i < 4 ? 120 : 60)));
  for (const DeviceStep& step : device_steps(kSpiralSize, batch, PupilUpdate::none, 20).steps)
    EXPECT_EQ(step.fields, 12);
  for (const DeviceStep& step : device_steps(kSpiralSize, batch, PupilUpdate::none, 45).steps)
    EXPECT_LE(step.fields, padded_fields(45));
}

TEST(DeviceSteps, ArePaddedByUnderASixteenth) {
  for (int fields = 1; fields < 3000; ++fields) {
    EXPECT_GE(padded_fields(fields), fields);
    EXPECT_LT(16 * (padded_fields(fields) - fields), fields);
  }
}

}  // namespace
}  // namespace arcfpm::test
