#include "refine/trial.hpp"

#include "model/thresholds.hpp"
#include "refine/refinement.hpp"
#include "scene.hpp"

namespace arcfpm::test {
namespace {

TEST(Trial, AsksForNothingUnderTheRightInstrumentAndElseForWhatIsWrong) {
  SimulatedScene small;
  const Instrument right = refine_optics(small.scene, {small.truth.pose}).instrument;
  const Trial sound(small.scene, right);
  EXPECT_LT(sound.move, kNotableMove / 2);
  EXPECT_LT(sound.aberration.cwiseAbs().maxCoeff(), kSuspectAberration / 2);
  EXPECT_LT(sound.unevenness, kHarmlessRelief / 2);
  EXPECT_FALSE(sound.drifts);
  EXPECT_EQ(sound.sites.size(), 4);
  EXPECT_NEAR(1e3 * defocus_distance(sound.field.focus.at(Vec2::Zero())[kDefocusTerm], small.microscope.na,
                                     small.microscope.wavelength_mm),
              small.truth.defocus_um, 3);

  Instrument turned = right;
  Pose pose = small.truth.pose;
  pose.theta_z_deg += 1;
  turned.light = {right.light.microscope(), pose};
  const Trial wrong(small.scene, turned);
  EXPECT_GT(wrong.move, kNotableMove);
  EXPECT_LT(wrong.pose.theta_z_deg, pose.theta_z_deg - 0.5);
  const std::vector<double> scores = probe_scores({sound, wrong});
  EXPECT_LT(scores[0], scores[1] - kFreedomCost);

  Instrument astigmatic = right;
  astigmatic.pupil.add(0.2 * ZernikeVector::Unit(5));
  EXPECT_NEAR(Trial(small.scene, astigmatic).aberration[5], -0.2, 0.1);
}

TEST(Trial, NoticesADriftAlongTheScansSlowAxis) {
  SimulatedScene still;
  SimulationOptions options = still.truth;
  options.drift_y_um = 1.5;
  SimulatedScene creeping("creeping", options);
  const Trial trial(creeping.scene, refine_optics(still.scene, {still.truth.pose}).instrument);
  EXPECT_LT(trial.aberration.cwiseAbs().maxCoeff(), kSuspectAberration);
  EXPECT_TRUE(trial.drifts);
}

TEST(Score, TrialsWithFewerProbesAreComparedOnThose) {
  SimulatedScene small;
  const Trial all(small.scene, {small.true_light});
  Trial fewer = all;
  fewer.residuals = all.residuals.topRows(1);
  for (const auto& scores : {probe_scores({all, fewer}), probe_scores({fewer, all})})
    EXPECT_DOUBLE_EQ(scores[0], scores[1]);
}

TEST(Score, TheLightingAlonePutsAMisplacedBoardOutOfTheRunning) {
  SimulatedScene small;
  EXPECT_GT(quick_score(small.scene, {nominal_pose(small.dataset.info())}).total(),
            quick_score(small.scene, {small.truth.pose}).total() + kHopelessLead);
}

}  // namespace
}  // namespace arcfpm::test
