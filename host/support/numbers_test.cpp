#include "support/numbers.hpp"

#include <gtest/gtest.h>

#include <opencv2/core.hpp>

namespace arcfpm::test {
namespace {

TEST(Quantile, IsTheValueThatSortingPutsThere) {
  cv::RNG random(1);
  for (const int count : {1, 2, 17, 100, 1201}) {
    for (const int levels : {1, 3, 1 << 20}) {
      std::vector<float> values(count);
      for (float& value : values) value = static_cast<float>(random.uniform(0, levels));
      std::vector<float> sorted = values;
      std::ranges::sort(sorted);
      for (const double fraction : {0.0, 0.02, 0.5, 0.999, 1.0}) {
        const float expected = sorted[round_to_int(fraction * (count - 1))];
        EXPECT_EQ(quantile(values, fraction), expected) << count << " of " << levels;
        EXPECT_EQ(quantile(sorted, fraction), expected) << count << " of " << levels;
      }
    }
  }
}

TEST(Quantile, EndsOnValuesThatAreNoNumbers) {
  EXPECT_TRUE(std::isnan(median(std::vector<float>(100, NAN))));
}

}  // namespace
}  // namespace arcfpm::test
