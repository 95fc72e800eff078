#include "support/text.hpp"

#include "fixtures.hpp"

namespace arcfpm::test {
namespace {

TEST(Text, NamesSortNaturallyAndMarkupIsEscaped) {
  EXPECT_TRUE(natural_less("img (2).TIF", "IMG (10).tif"));
  EXPECT_TRUE(natural_less("3,9.png", "3,10.png"));
  EXPECT_EQ(escape_markup("<a b=\"c\">&'\x01"), "&#60;a b=&#34;c&#34;&#62;&#38;&#39; ");
}

}  // namespace
}  // namespace arcfpm::test
