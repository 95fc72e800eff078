#include "field/changes.hpp"

#include "fixtures.hpp"

namespace arcfpm::test {
namespace {

TEST(Changes, NamesWhatTheImageWouldShowAndNothingElse) {
  using ::testing::ElementsAre;
  using ::testing::HasSubstr;
  const Illumination before({small_simulation().microscope, 0}, small_simulation().pose);
  const auto after = [&](double Pose::*value, double change) {
    Pose pose = before.pose();
    pose.*value += change;
    return changes_of_light(before, {before.microscope(), pose});
  };
  EXPECT_THAT(after(&Pose::dy_mm, 0.3), ElementsAre("the board has shifted by 0.30 mm"));
  EXPECT_THAT(after(&Pose::theta_z_deg, -1), ElementsAre("the board has turned by -1.00 degrees"));
  EXPECT_THAT(after(&Pose::height_mm, 2), ElementsAre(HasSubstr("height has changed by 2.0 mm")));
  EXPECT_THAT(after(&Pose::dx_mm, 0.02), ElementsAre());
  EXPECT_THAT(changes_of_pupil(0.2 * ZernikeVector::Unit(7)), ElementsAre(HasSubstr("coma")));
  EXPECT_THAT(changes_of_pupil(2 * ZernikeVector::Unit(kDefocusTerm)), ElementsAre());
}

}  // namespace
}  // namespace arcfpm::test
