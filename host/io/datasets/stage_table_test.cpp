#include "io/datasets/stage_table.hpp"

#include "fixtures.hpp"

namespace arcfpm::test {
namespace {

using ::testing::DoubleEq;
using ::testing::ElementsAre;

TEST(StageTable, PairsRowsWithNamesAndKeepsTheLaterOfTwo) {
  const StageTable table =
      parse_stage_table("position,x_mm,y_mm\nfov7,1,2\nfov10,3,4\nFOV007,5,6\n", "stage.csv", std::nullopt);
  EXPECT_THAT(table.places_m, ElementsAre(ElementsAre(DoubleEq(5e-3), DoubleEq(6e-3)),
                                          ElementsAre(DoubleEq(3e-3), DoubleEq(4e-3))));
  EXPECT_THAT(table.rows_of({"010", "fov07", "1"}), ElementsAre(1, 0, -1));
}

TEST(StageTable, RefusesRowsThatItsOwnCountCallsShuffled) {
  EXPECT_THAT([] { parse_stage_table("fov,x,y\n1,0,0\n0,1,0\n", "stage.csv", 1e-3); },
              ::testing::ThrowsMessage<InputError>(::testing::HasSubstr("call it 'position'")));
}

}  // namespace
}  // namespace arcfpm::test
