#include "stitch/phase_graph.hpp"

#include "fixtures.hpp"
#include "support/numbers.hpp"

namespace arcfpm::test {
namespace {

TEST(PhaseGraph, UndoesOffsetsThatWrapAndPartOfTheRamps) {
  cv::RNG random(2);
  std::vector<PhasePlane> spoiled(16);
  std::vector<Vec2> centres;
  for (int i = 0; i < 16; ++i) {
    centres.emplace_back(Eigen::Vector2i(i % 4, i / 4).cast<double>() * 80 + Vec2(50, 50));
    spoiled[i] = {random.uniform(-kPi, kPi), Vec2(random.gaussian(3e-3), random.gaussian(3e-3)), centres[i]};
  }
  const auto seams = [&](const std::vector<PhasePlane>& cure) {
    std::vector<PhaseLink> links;
    for (int a = 0; a < 16; ++a) {
      for (const int b : {a % 4 < 3 ? a + 1 : 16, a + 4}) {
        if (b >= 16) continue;
        const cv::Rect shared =
            cv::Rect(a % 4 * 80, a / 4 * 80, 100, 100) & cv::Rect(b % 4 * 80, b / 4 * 80, 100, 100);
        const auto view = [&](int piece) {
          ComplexImage image(shared.size(), 1);
          for (const auto& plane : {spoiled[piece], cure[piece]}) plane.apply(image, shared.tl());
          return image;
        };
        std::ranges::copy(link_overlap(a, b, view(a), view(b), shared.tl()), std::back_inserter(links));
      }
    }
    return links;
  };
  const auto left_over = [&](bool ramps) {
    double squares = 0;
    const auto links = seams(solve_phases(centres, 100, seams(std::vector<PhasePlane>(16)), ramps));
    for (const PhaseLink& link : links) squares += square(std::arg(link.product)) / length(links);
    return std::sqrt(squares);
  };
  EXPECT_LT(left_over(false), 0.25);
  EXPECT_LT(left_over(true), 0.6 * left_over(false));
}

}  // namespace
}  // namespace arcfpm::test
