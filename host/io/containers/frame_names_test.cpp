#include "io/containers/frame_names.hpp"

#include <random>

#include "fixtures.hpp"

namespace arcfpm::test {
namespace {

using ::testing::ElementsAre;
using ::testing::HasSubstr;
using ::testing::IsEmpty;
using Names = std::vector<std::string>;

Names grid_names(int first, int last, const std::function<std::string(int row, int col, int index)>& name) {
  Names names;
  for (int row = first; row <= last; ++row) {
    for (int col = first; col <= last; ++col) names.push_back(name(row, col, static_cast<int>(names.size())));
  }
  return names;
}

NameOrder ordered(Names names) {
  // NOLINTNEXTLINE(bugprone-random-generator-seed): failures must repeat
  std::ranges::shuffle(names, std::mt19937(1));
  return order_by_numbers(names);
}

TEST(FrameNames, RunsAndGridsComeInOrderWithoutANote) {
  for (const Names& names : {
           grid_names(-2, 2, [](int row, int col, int) { return fmt::format("led_{}_{}.tif", row, col); }),
           grid_names(-2, 2, [](int row, int col, int) { return fmt::format("led{:+}{:+}.tif", row, col); }),
           grid_names(-2, 2, [](int row, int col, int) { return fmt::format("a-{}-{}.tif", row, col); }),
           grid_names(-3, 3,
                      [](int row, int col, int) { return fmt::format("y{}_x{}.png", row / 4.0, col / 4.0); }),
           grid_names(1, 6, [](int row, int col, int) { return fmt::format("{}{}.jpg", row, col); }),
           grid_names(1, 12, [](int row, int col, int) { return fmt::format("{:02}{:02}.jpg", row, col); }),
           grid_names(1, 12, [](int row, int col, int) { return fmt::format("{}.{}.jpg", row, col); }),
           grid_names(1, 4,
                      [](int, int, int i) { return fmt::format("2026-01-05 v1.2 img-{}.png", 10 * i); }),
           grid_names(
               1, 4,
               [](int, int, int i) { return fmt::format("{}.png", 1766332800000000000LL + 37 * i * i); }),
           grid_names(1, 4, [](int, int, int i) { return fmt::format("gain{}_{}.png", 7 * i % 3, i); }),
           grid_names(1, 4, [](int, int, int i) { return fmt::format("{}.png", i * 0.25); }),
       }) {
    const NameOrder order = ordered(names);
    EXPECT_EQ(order.names, names);
    EXPECT_THAT(order.notes, IsEmpty()) << names[0];
    EXPECT_EQ(family_of(names.front()), family_of(names.back()));
  }
}

TEST(FrameNames, GapsAndDoubtsAreNoted) {
  const auto note_without = [](Names names, int lost) {
    names.erase(names.begin() + lost);
    return ordered(names).notes;
  };
  EXPECT_THAT(
      note_without(grid_names(1, 5, [](int, int, int i) { return fmt::format("slide1_{:03}.tif", i); }), 7),
      ElementsAre(::testing::EndsWith("skip 7")));
  EXPECT_THAT(
      note_without(grid_names(1, 6, [](int row, int col, int) { return fmt::format("{}{}.jpg", row, col); }),
                   8),
      ElementsAre(::testing::EndsWith("skip 23")));
  EXPECT_THAT(
      note_without(
          grid_names(-2, 2, [](int row, int col, int) { return fmt::format("{}_{}.tif", row, col); }), 5),
      ElementsAre(HasSubstr("(-1, -2)")));
  EXPECT_THAT(
      ordered(grid_names(1, 4, [](int, int, int i) { return fmt::format("t{}_led{}.tif", i, 15 - i); }))
          .notes,
      ElementsAre(HasSubstr("unclear")));
  EXPECT_THAT(ordered({"1.tif", "01.tif", "2.tif"}).notes, ElementsAre(HasSubstr("unclear")));
}

TEST(FrameNames, TheSuggestedPatternGivesExposuresAndPlaces) {
  const Names names = grid_names(-1, 1, [](int row, int col, int i) {
    return fmt::format("exp{}ms_x{}_y{}.tif", i == 4 ? 2.5 : 100, row, col);
  });
  const std::string pattern = ordered(names).likely_pattern;
  ASSERT_EQ(pattern, "exp{exposure}ms_x{col}_y{row}.tif");
  const NameOrder order = order_by_pattern(names, pattern);
  EXPECT_EQ(order.names[1], "exp100ms_x0_y-1.tif");
  EXPECT_THAT(order.cells[1], ElementsAre(1, 0));
  EXPECT_EQ(order.exposures[4], 2.5);
  EXPECT_THAT(order_by_pattern({"a-10.tif", "b-9.tif", "c.tif"}, "*{led}.TIF").names,
              ElementsAre("b-9.tif", "a-10.tif"));
  EXPECT_THROW(order_by_pattern(names, "*_y{led}.tif"), InputError);
  EXPECT_THAT(order_by_pattern({std::string(200, 'a')}, "*a*a*a*a*a*a*a*a*a*a*a*a*b{led}").names, IsEmpty());
}

}  // namespace
}  // namespace arcfpm::test
