#include "optics/layouts.hpp"

#include "fixtures.hpp"

namespace arcfpm::test {
namespace {

TEST(Layouts, OrdersVisitTheGridAsNamed) {
  const auto path = [](const GridLayout& grid) {
    std::string text;
    for (const auto& [x, y, z] : grid_positions(grid)) text += fmt::format("{:g},{:g} ", x + 0.0, y + 0.0);
    return text;
  };
  EXPECT_EQ(path({3, 2, 2}), "-2,-1 0,-1 2,-1 -2,1 0,1 2,1 ");
  EXPECT_EQ(path({3, 2, 2, LedOrder::snake, {0, -1}, {1, 0}}), "-2,1 -2,-1 0,-1 0,1 2,1 2,-1 ");
  EXPECT_EQ(path({3, 3, 1, LedOrder::spiral}), "0,0 1,0 1,1 0,1 -1,1 -1,0 -1,-1 0,-1 1,-1 ");
  EXPECT_EQ(path({2, 2, 2, LedOrder::spiral, {-1, 0}, {0, -1}}), "1,1 -1,1 -1,-1 1,-1 ");
  EXPECT_EQ(grid_positions({2, 7, 1, LedOrder::spiral}).size(), 14U);
  EXPECT_NEAR(ring_positions({{4, 2, 0, true}})[1][1], -2, 1e-12);
}

}  // namespace
}  // namespace arcfpm::test
