#include "propose/aperture.hpp"

#include "propose/bright_spectra.hpp"
#include "scene.hpp"
#include "support/work.hpp"

namespace arcfpm::test {
namespace {

TEST(Aperture, IsReadFromTheSpectraWithAndWithoutArcsAndARightOneIsKept) {
  SimulatedScene small;
  const auto found = [&](double factor, bool with_arcs) {
    Microscope stated = small.microscope;
    stated.na *= factor;
    // Arcs fix the NA times the height.
    BoardEstimate board{PoseEstimate{small.truth.pose}};
    board.pose.height_mm /= factor;
    board.pose.pupil_curvature_per_mm *= factor;
    return na_from_spectra(small.stack, small.survey, stated,
                           with_arcs ? std::optional(board) : std::nullopt) /
           small.microscope.na;
  };
  EXPECT_NEAR(found(1.15, true), 1, 0.02);
  EXPECT_NEAR(found(0.87, false), 1, 0.04);
  EXPECT_EQ(found(1, true), 1);
}

TEST(Aperture, TakesNoTransformForEachDiscAndScaleWhereArcsPlaceTheDiscs) {
  SimulatedScene small;
  const BoardEstimate board{PoseEstimate{small.truth.pose}};
  const int side = spectrum_patch_side(small.microscope);
  const long long before = work_so_far().transforms[side];
  na_from_spectra(small.stack, small.survey, small.microscope, board);
  // At most two for each of 48 spectra, and one for each of 44 filters.
  EXPECT_LE(work_so_far().transforms[side] - before, 140);
}

TEST(Aperture, IsTheSameWhereTheLedsStray) {
  SimulatedScene small;
  Microscope sound = small.microscope;
  sound.na *= 1.15;
  BoardEstimate board{PoseEstimate{small.truth.pose}};
  board.pose.height_mm /= 1.15;
  board.pose.pupil_curvature_per_mm *= 1.15;
  const double expected = na_from_spectra(small.stack, small.survey, sound, board);
  board.scatter_mm = 0.15;
  for (int seed = 1; seed <= 8; ++seed) {
    Microscope stated = sound;
    cv::RNG random(seed);
    for (Vec3& led : stated.board) led += Vec3{random.gaussian(0.3), random.gaussian(0.3), 0};
    EXPECT_NEAR(na_from_spectra(small.stack, small.survey, stated, board) / expected, 1, 0.01) << seed;
  }
}

}  // namespace
}  // namespace arcfpm::test
