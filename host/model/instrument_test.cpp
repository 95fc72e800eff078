#include "model/instrument.hpp"

#include "fixtures.hpp"
#include "io/containers/json_file.hpp"
#include "support/numbers.hpp"

namespace arcfpm::test {
namespace {

class SavedInstrument : public InFolder {
 protected:
  SavedInstrument() {
    Microscope real = stated;
    for (int led = 0; led < real.led_count(); ++led) real.offsets.emplace_back(0.01 * led, -0.02);
    Instrument learned{{real, estimate.pose}, 1e-3};
    std::iota(learned.brightness.begin(), learned.brightness.end(), 1);
    learned.pupil.reach_mm = 0.5;
    learned.pupil.coefficients(1, 4) = 0.3;
    learned.pupil.coefficients(0, 6) = 0.2;
    keep_instrument(learned, estimate);
    write_pose(folder / "pose.json", estimate);
    estimate = read_pose(folder / "pose.json");
  }

  Microscope stated{tiny_simulation().microscope, 0};
  PoseEstimate estimate = PoseEstimate{tiny_simulation().pose};
};

TEST_F(SavedInstrument, ServesOtherLedsOfTheBoardAndOtherPartsOfTheField) {
  stated.board = {stated.board[7], Vec3(99, 0, 0), stated.board[2]};
  const Instrument found = instrument_of(estimate, stated);
  EXPECT_THAT(found.brightness, ::testing::ElementsAre(8, 1, 3));
  EXPECT_TRUE(found.light.microscope().offsets[0].isApprox(Vec2(0.07, -0.02)));
  EXPECT_TRUE(found.light.microscope().offsets[1].isZero());
  EXPECT_DOUBLE_EQ(found.source_blur, 1e-3);
  EXPECT_DOUBLE_EQ(found.pupil.at({0.25, 0})[4], 0.15);
  EXPECT_DOUBLE_EQ(found.pupil.at({5, 0})[4], 0.3) << "it is not extrapolated";
}

TEST_F(SavedInstrument, InAnotherColourOnlyItsGeometryCounts) {
  stated.wavelength_mm *= 1.2;
  EXPECT_FALSE(has_instrument(estimate, stated));
  const Instrument found = instrument_of(estimate, stated);
  EXPECT_TRUE(found.pupil.coefficients.isZero());
  EXPECT_FALSE(found.light.microscope().offsets[7].isZero());
}

TEST_F(SavedInstrument, ItsTwinHasTheEvenTermsAndTheOffsetsNegated) {
  const Instrument twin = instrument_of(flipped_estimate(estimate), stated);
  EXPECT_DOUBLE_EQ(twin.pupil.at({0.5, 0})[4], -0.3);
  EXPECT_DOUBLE_EQ(twin.pupil.at({0.5, 0})[6], 0.2);
  EXPECT_TRUE(twin.light.incidence(7).isApprox(-instrument_of(estimate, stated).light.incidence(7)));
}

TEST_F(SavedInstrument, ADamagedOneIsRefusedByName) {
  for (const auto& [key, value] :
       {std::pair<const char*, Json>{"led_brightness", {1, 2}}, {"pupil", "flat"}, {"pupil_reach_mm", 0}}) {
    Json document = pose_to_json(estimate);
    document["instrument"][key] = value;
    EXPECT_THAT([&] { pose_from_json(document, "pose.json"); },
                ::testing::ThrowsMessage<InputError>(::testing::HasSubstr(key)));
  }
}

}  // namespace
}  // namespace arcfpm::test
