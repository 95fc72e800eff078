#include "optics/zernike.hpp"

#include "fixtures.hpp"
#include "support/numbers.hpp"

namespace arcfpm::test {
namespace {

TEST(Zernike, IsOrthonormalOnTheDisc) {
  Eigen::MatrixXd products = Eigen::MatrixXd::Zero(kZernikeCount, kZernikeCount);
  constexpr int kRings = 200;
  constexpr int kSpokes = 16;
  for (int ring = 0; ring < kRings; ++ring) {
    for (int spoke = 0; spoke < kSpokes; ++spoke) {
      const auto point = std::polar(std::sqrt((ring + 0.5) / kRings), 2 * kPi * spoke / kSpokes);
      const Eigen::VectorXd values = zernike_values(point.real(), point.imag());
      products += values * values.transpose() / (kRings * kSpokes);
    }
  }
  EXPECT_LT((products - Eigen::MatrixXd::Identity(kZernikeCount, kZernikeCount)).cwiseAbs().maxCoeff(), 2e-3);
}

}  // namespace
}  // namespace arcfpm::test
