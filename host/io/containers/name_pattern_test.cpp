#include "io/containers/name_pattern.hpp"

#include "fixtures.hpp"

namespace arcfpm::test {
namespace {

TEST(NamePattern, GivesTheTextOfEachField) {
  const auto texts = match_name("t*_x{x}_y{y}_{channel}_i{led}.tif", "t0_x-1200_y35.5_Red_i007.TIF", {"red"});
  ASSERT_TRUE(texts);
  const FieldTexts found = texts.value_or(FieldTexts());
  EXPECT_EQ(found[kXField], "-1200");
  EXPECT_EQ(found[kYField], "35.5");
  EXPECT_EQ(found[kChannelField], "Red");
  EXPECT_EQ(found[kLedField], "007");
}

TEST(NamePattern, AChannelIsOneOfTheListedOnesWhateverThePositionHolds) {
  const std::vector<std::string> channels{"red", plain_label("far_red")};
  const FieldTexts found = match_name("{channel}_{position}", "far_red_A_1", channels).value_or(FieldTexts());
  EXPECT_EQ(found[kChannelField], "far_red");
  EXPECT_EQ(found[kPositionField], "A_1");
  EXPECT_FALSE(match_name("{channel}_{position}", "green_A_1", channels));
}

TEST(NamePattern, ALabelHasOneSpelling) {
  EXPECT_EQ(plain_label("Pos007"), plain_label("pos7"));
  EXPECT_NE(plain_label("Pos70"), plain_label("pos7"));
}

}  // namespace
}  // namespace arcfpm::test
