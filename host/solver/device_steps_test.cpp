#include "solver/device_steps.hpp"

#include <gmock/gmock.h>

namespace arcfpm::test {
namespace {

using ::testing::ElementsAre;
using ::testing::FieldsAre;

TEST(DeviceSteps, HoldOnlyTheFieldsThatTilesAskFor) {
  const TileSizes size{.frames = 3, .modes = 2};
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
  const DeviceSteps all = device_steps(size, {&outwards, &done, &inwards});
  EXPECT_THAT(all.steps, ElementsAre(FieldsAre(3, 2), FieldsAre(2, 1), FieldsAre(1, 1)));
  EXPECT_THAT(all.fields,
              ElementsAre(FieldsAre(0, 0, 0, 2, 0), FieldsAre(0, 0, 1, 2, 2), FieldsAre(2, 2, 0, 1, -1),
                          FieldsAre(0, 2, 0, 1, 0), FieldsAre(2, 1, 0, 1, 1), FieldsAre(2, 0, 0, 1, 0)));
}

TEST(DeviceSteps, ArePaddedByUnderASixteenth) {
  for (int fields = 1; fields < 3000; ++fields) {
    EXPECT_GE(padded_fields(fields), fields);
    EXPECT_LT(16 * (padded_fields(fields) - fields), fields);
  }
}

}  // namespace
}  // namespace arcfpm::test
