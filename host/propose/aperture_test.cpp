#include "propose/aperture.hpp"

#include "scene.hpp"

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

}  // namespace
}  // namespace arcfpm::test
