#include "io/datasets/units.hpp"

#include "fixtures.hpp"

namespace arcfpm::test {
namespace {

TEST(Units, LengthsNeedAUnitAndAnUnambiguousComma) {
  EXPECT_DOUBLE_EQ(parse_length("532 NM").value_or(0), 532e-9);
  EXPECT_DOUBLE_EQ(parse_length("3,45\u00B5m").value_or(0), 3.45e-6);
  EXPECT_DOUBLE_EQ(parse_length("0,125 mm").value_or(0), 125e-6);
  for (const char* text : {"532", "1,250 mm", "mm", "1e999 m", "4 inch"})
    EXPECT_FALSE(parse_length(text)) << text;
}

}  // namespace
}  // namespace arcfpm::test
