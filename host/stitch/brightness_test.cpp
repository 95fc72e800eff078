#include "stitch/brightness.hpp"

#include "fixtures.hpp"

namespace arcfpm::test {
namespace {

TEST(Brightness, ADimFieldIsToldFromAShadingThatAllShare) {
  constexpr int kDim = 5;
  const auto light = [](int field) { return field == kDim ? std::log(0.6) : 0; };
  std::vector<BrightnessStep> steps;
  for (int a = 0; a < 16; ++a) {
    if (a % 4 < 3) steps.push_back({a, a + 1, Vec2(0.8, 0), light(a) - light(a + 1) + 0.1});
    if (a < 12) steps.push_back({a, a + 4, Vec2(0, 0.8), light(a) - light(a + 4) - 0.05});
  }
  const std::vector<double> found = log_light_of(16, steps);
  for (int field = 0; field < 16; ++field) EXPECT_NEAR(found[field], light(field), 0.02) << field;
}

}  // namespace
}  // namespace arcfpm::test
