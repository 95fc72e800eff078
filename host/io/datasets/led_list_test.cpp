#include "io/datasets/led_list.hpp"

#include "fixtures.hpp"
#include "support/text.hpp"

namespace arcfpm::test {
namespace {

using ::testing::HasSubstr;
using ::testing::ThrowsMessage;

LedList parse(const std::string& bytes) { return parse_led_list(decode_text(bytes), "leds.csv", 1e-3); }

TEST(LedList, LoadsAsPeopleSaveIt) {
  const std::string plain = "x_mm,y_mm\n-1.5,2.25\n4,0\n";
  for (const std::string& bytes : std::vector<std::string>{
           plain,
           "\xEF\xBB\xBF" + plain,
           utf16(plain, true),
           utf16(plain, false),
           "-1.5 2.25\r\n4   0\r\n",
           "-1.5, 2.25\r4, 0",
           "-1.5,2.25\n4,0\n",
           "x,y\n[um],(cm)\n-1500,0.225\n4000,0\n",
           "x,y,z\n-1.5,2.25,\n4,0,\n",
           "My board, 2024\n\nLED;X (mm);Y (mm);\n1;-1,5;2,25;\n2;4;0;\n;;;\n",
           "sep=;\ny;x\n2,25;\u22121,5\n0;4\n",
           "x [\xB5m]\ty [\xB5m]\n-1500\t2250\n4000\t0\n",
           "\"x\",\"y\",note\n\"-1,5\",\"2,25\",\"a, b\"\n4,0\n",
           "# y_mm x_mm\n2.25 -1.5\n0 4\n",
           "% columns: y (um), x (um)\n2250 -1500\n0 4000\n",
           "# LED positions\n-1.5 2.25\n4 0\n",
           "# x and y in mm\n-1.5 2.25\n4 0\n",
           R"([{"y": 2.25, "x": -1.5}, {"x": 4, "y": 0}])",
           "[[-1.5, 2.25], [4, 0]]",
           R"({"x_um": [-1500, 4000], "y_um": [2250, 0]})",
           R"({"unit": "cm", "leds": [[-0.15, 0.225, 0], [0.4, 0, 0]]})",
           "# made by a script\nx,y\n-1.5 mm,2250 um\n+4,0e0\n",
           R"({"led_position_list_cartesian": {"10": [4, 0, 50], "9": [-1.5, 2.25, 50]}})"}) {
    const BoardPositions positions = parse(bytes).positions_m;
    ASSERT_EQ(positions.size(), 2U) << bytes;
    EXPECT_THAT(positions[0], ::testing::Pointwise(::testing::DoubleNear(1e-12), {-1.5e-3, 2.25e-3, 0.0}))
        << bytes;
    EXPECT_THAT(positions[1], ::testing::Pointwise(::testing::DoubleNear(1e-12), {4e-3, 0.0, 0.0})) << bytes;
  }
}

TEST(LedList, ADomeFromIlluminateIsMeasuredFromItsMiddleLed) {
  const LedList list = parse(R"({"led_position_list_cartesian": {"0": [0, 0, 60], "1": [30, 0, 52]}})");
  EXPECT_NEAR(list.height_m.value_or(0), 0.06, 1e-12);
  EXPECT_NEAR(list.positions_m[1][2], 0.008, 1e-12);
}

TEST(LedList, FollowsItsFilesAndExposures) {
  const LedList list = parse("led,Exposure time (ms),picture,x,y\n2,10,b.tif,0,0\n1,0.2 s,a.tif,4,0\n");
  EXPECT_THAT(list.files, ::testing::ElementsAre("b.tif", "a.tif"));
  EXPECT_THAT(list.exposures, ::testing::ElementsAre(10, 200));
}

TEST(LedList, RefusesWhatIsAmbiguous) {
  for (const auto& [bytes, text] :
       std::vector<std::pair<std::string, std::string>>{{"x,y\n1,5,2,5\n", "line 2 has 4 values"},
                                                        {"1,2,3\n2,4,5\n", "no columns named"},
                                                        {"x,y\n1,2\n3,n/a\n", "line 3: y is 'n/a'"},
                                                        {"x_in,y_in\n1,2\n", "unknown unit"},
                                                        {"led,x,y\n2,1,1\n1,0,0\n", "not in the order"},
                                                        {"x,y\n", "0 LEDs"},
                                                        {"row,col\n1,2\n", "no columns named"},
                                                        {"# kx ky\n1 2\n", "no columns named"},
                                                        {"# y then x\n1 2\n", "make it a header"},
                                                        {"[[0, 4, 0], [1, 8, 0], [2, 4, 4]]", "count up"},
                                                        {R"([{"x": 1, "y": 2}, {"x": 3}])", "y is ''"},
                                                        {"x_mm,y_mm\num,um\n1,2\n", "line 2: x is 'um'"},
                                                        {"x,y,z\n1,2,3\n1,2,\n", "line 3: z is ''"},
                                                        {"x,x,y\n1,2,3\n", "two columns"}}) {
    EXPECT_THAT([content = bytes] { parse(content); }, ThrowsMessage<InputError>(HasSubstr(text)));
  }
  EXPECT_THAT([] { parse_led_list("x,y\n1,2\n", "leds.csv", {}); },
              ThrowsMessage<InputError>(HasSubstr("does not say its unit")));
}

}  // namespace
}  // namespace arcfpm::test
