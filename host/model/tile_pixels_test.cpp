#include "model/tile_pixels.hpp"

#include <gtest/gtest.h>

#include <opencv2/core.hpp>

#include "support/numbers.hpp"

namespace arcfpm {
namespace {

TEST(TilePixels, CountsAndTheirResponseGiveTheCleanPixels) {
  cv::RNG random(1);
  cv::Mat_<std::uint16_t> raw(24, 40);
  random.fill(raw, cv::RNG::UNIFORM, 200, 3000);
  Stack stack{memory_frames({raw.clone(), raw}), cv::Mat1f(raw.size())};
  Survey survey;
  survey.flattening.create(raw.size());
  random.fill(stack.dark, cv::RNG::UNIFORM, 90, 110);
  random.fill(survey.flattening, cv::RNG::UNIFORM, 0.8, 1.2);
  survey.offset = 7;
  survey.hot_pixels = {{30, 15}};
  raw(15, 30) = 60000;

  const cv::Rect tile(28, 12, 16, 16);  // overhangs the frames
  TileInput input;
  attach_clean_pixels(input, stack, survey, tile, tile, {1, 0});
  cv::Mat1f clean(tile.size());
  cv::Mat_<std::uint16_t> counts(tile.size(), 0);
  std::vector<PixelResponse> response(tile.area());
  ASSERT_EQ(input.counts.bytes, 2);
  input.read(0, clean[0]);
  input.counts.read(0, counts[0]);
  input.counts.respond(response.data());

  for (int i = 0; i < tile.area(); ++i) {
    const float converted = response[i].gain * static_cast<float>(counts(i)) + response[i].offset;
    if (i / 16 < 12 && i % 16 < 12) {
      EXPECT_NEAR(converted, clean(i), 1e-3) << i;
    } else {
      EXPECT_TRUE(std::isnan(converted) && std::isnan(clean(i))) << i;
    }
  }
  EXPECT_NEAR(clean(0, 0), (raw(12, 28) - stack.dark(12, 28) - 7) * survey.flattening(12, 28) + 7, 1e-2);
  EXPECT_LT(clean(3, 2), 4000);
  EXPECT_EQ(raw(15, 30), 60000);
}

}  // namespace
}  // namespace arcfpm
