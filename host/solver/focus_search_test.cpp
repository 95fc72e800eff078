#include "solver/focus_search.hpp"

#include <gtest/gtest.h>

#include <cmath>

namespace arcfpm::test {
namespace {

/// The defocus found in a well of a relative depth, and the number of trials.
std::pair<double, int> searched(double focus, double depth) {
  FocusSearch search;
  int trials = 0;
  for (; !search.done(); ++trials)
    search.absorb(1 - depth / (1 + std::pow((search.defocus() - focus) / 0.7, 2)));
  return {search.defocus(), trials};
}

TEST(FocusSearch, FindsDeepAndShallowWellsAnywhereInItsRange) {
  for (const double depth : {0.3, 0.9}) {
    for (int i = -35; i <= 35; ++i) EXPECT_NEAR(searched(0.1 * i, depth).first, 0.1 * i, 0.26) << depth;
  }
}

TEST(FocusSearch, StopsAtAPlainWellAndLeavesAFeaturelessTileInFocus) {
  EXPECT_EQ(searched(0, 0.9).second, 4);
  EXPECT_EQ(searched(2, 0), std::pair(0.0, 10));
}

}  // namespace
}  // namespace arcfpm::test
