#include "support/rows.hpp"

#include <gtest/gtest.h>

#include "support/numbers.hpp"

namespace arcfpm::test {
namespace {

TEST(Rows, AgreeWithTheStandardLibraryOverManyTurns) {
  constexpr int kCount = 1003;
  const std::complex<float> start(0.6F, -1.2F);
  std::vector<float> phases(kCount);
  for (int i = 0; i < kCount; ++i) phases[i] = 0.04F * static_cast<float>(i) - 20;
  std::vector<std::complex<float>> turned(kCount, start);
  turn_row(turned.data(), kCount, phases.data());
  std::vector<std::complex<float>> squared = turned;
  multiply_row(squared.data(), kCount, turned.data(), {0, 2});
  std::vector<float> amplitudes(kCount);
  std::vector<float> angles(kCount);
  to_polar(turned.data(), kCount, amplitudes.data(), angles.data());
  for (int i = 0; i < kCount; ++i) {
    EXPECT_LT(std::abs(turned[i] - start * std::polar(1.0F, phases[i])), 5e-6) << i;
    EXPECT_LT(std::abs(squared[i] - std::complex<float>(0, 2) * turned[i] * turned[i]), 1e-6) << i;
    EXPECT_LT(std::abs(std::polar(amplitudes[i], angles[i]) - turned[i]), 1e-6) << i;
  }
}

}  // namespace
}  // namespace arcfpm::test
