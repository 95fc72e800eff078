#include <opencv2/core.hpp>

#include "fixtures.hpp"
#include "optics/geometry.hpp"
#include "optics/layouts.hpp"
#include "random_rigs.hpp"
#include "support/numbers.hpp"

namespace arcfpm::test {
namespace {

using ::testing::Contains;
using ::testing::HasSubstr;

/// In NA.
double miss(const SimulationOptions& truth, const Pose& found) {
  const Microscope microscope(truth.microscope, 0);
  return microscope.na * direction_error(microscope, found, microscope, truth.pose);
}

void expect_within_four_sigma(const PoseEstimate& estimate, const Pose& truth) {
  for (const auto& [name, value] : kPoseParameters)
    EXPECT_LE(std::abs(estimate.pose.*value - truth.*value), 4 * estimate.sigma.*value) << name;
}

TEST(Calibrate, ArcsPlaceAMisplacedBoard) {
  const Dataset dataset = Dataset::open(small_dataset());
  const SimulationOptions truth = small_simulation();
  ASSERT_GT(miss(truth, nominal_pose(dataset.info())), 0.03);
  const PoseEstimate arcs = calibrate(dataset);
  EXPECT_EQ(arcs.method, "arcs");
  EXPECT_LT(miss(truth, arcs.pose), 1.8e-4);
  expect_within_four_sigma(arcs, truth.pose);
}

TEST(Calibrate, SmallLedsNearThePupilsEdgeDoNotFavourTheStatedBoard) {
  SimulationOptions truth = patch_simulation();
  truth.microscope.rows = truth.microscope.cols = 96;
  truth.microscope.objective_na = 0.25;
  truth.microscope.magnification = 10;
  truth.microscope.led_height_m = 0.06;
  truth.microscope.led_positions_m = grid_positions({11, 11, 4e-3});
  truth.pose = {0.5, -0.4, 0, 0, 2, 60, 0.025};
  truth.specimen = Specimen::smear;
  truth.coverage = 0.4;
  truth.defocus_um = truth.astigmatism_rad = truth.coma_rad = 0;
  EXPECT_LT(miss(truth, calibrate(Dataset::open(simulated("near-edge", truth))).pose), 2e-3);
}

TEST(Calibrate, CirclesPlaceABoardFromAWideField) {
  const SimulationOptions truth = random_rig(3);
  const Verdict verdict = judge(
      truth, calibrate(Dataset::open(simulated("rig3", truth)), {.method = CalibrationMethod::circles}));
  EXPECT_TRUE(verdict.recovered()) << verdict.error;
  EXPECT_LT(verdict.sigmas, 4);
}

class RandomRig : public ::testing::TestWithParam<unsigned> {};

TEST_P(RandomRig, IsRecoveredWithoutAGuess) {
  const SimulationOptions truth = random_rig(GetParam());
  const Verdict verdict =
      judge(truth, calibrate(Dataset::open(simulated(fmt::format("rig{}", GetParam()), truth))));
  EXPECT_LT(verdict.error, 0.011);
  EXPECT_LT(verdict.sigmas, 4);
}

// Rigs 5 to 13 are domes and rings that are tilted by 7 to 9 degrees. On 49 the refinement runs away, and on
// 80 the fine scan finds the NA too small.
INSTANTIATE_TEST_SUITE_P(Calibrate, RandomRig, ::testing::Values(0U, 1U, 2U, 3U, 4U, 5U, 11U, 13U, 49U, 80U));

TEST(Calibrate, WithoutArcsCirclesSaysWhyAndAutoReadsTheSpectra) {
  const SimulationOptions truth = patch_simulation();
  const Dataset dataset = Dataset::open(simulated("patch", truth));
  EXPECT_THAT([&] { calibrate(dataset, {.method = CalibrationMethod::circles}); },
              ::testing::ThrowsMessage<CalibrationError>(HasSubstr("arc")));
  const PoseEstimate estimate = calibrate(dataset);
  EXPECT_EQ(estimate.method, "spectrum");
  EXPECT_LT(miss(truth, estimate.pose), 1.3e-4);
  EXPECT_LT(estimate.quality.at("trial_misfit_spectrum"), estimate.quality.at("trial_misfit_nominal"));
  EXPECT_THAT(calibrate(dataset, {.method = CalibrationMethod::spectrum}).unobserved,
              Contains("pupil_curvature_per_mm"));
  EXPECT_LT(std::hypot(estimate.pose.theta_x_deg, estimate.pose.theta_y_deg), 3) << "a tilt was invented";
  expect_within_four_sigma(estimate, truth.pose);
}

TEST(Calibrate, ATiltThatSpectraCannotSeeIsFlaggedAndDarkfieldFramesMeasureIt) {
  SimulationOptions truth = patch_simulation();
  truth.pose.theta_x_deg = 4;
  truth.pose.theta_y_deg = -3;
  const Dataset dataset = Dataset::open(simulated("tilted-patch", truth));
  const PoseEstimate rough = calibrate(dataset, {.method = CalibrationMethod::spectrum});
  EXPECT_THAT(rough.unobserved, Contains("theta_x_deg"));
  expect_within_four_sigma(rough, truth.pose);
  const PoseEstimate refined = calibrate(dataset);
  EXPECT_NEAR(refined.pose.theta_x_deg, 4, 0.5);
  EXPECT_NEAR(refined.pose.theta_y_deg, -3, 0.5);
}

TEST(Calibrate, AnnealingCorrectsASmallMisplacement) {
  const SimulationOptions truth = patch_simulation();
  const Dataset dataset = Dataset::open(simulated("patch", truth));
  const PoseEstimate estimate = calibrate(dataset, {.method = CalibrationMethod::annealing});
  EXPECT_LT(miss(truth, estimate.pose), 0.05 * miss(truth, nominal_pose(dataset.info())));
}

TEST(Calibrate, HoldsFixedParametersAndFlipsOnRequest) {
  const Dataset dataset = Dataset::open(small_dataset());
  const PoseEstimate held = calibrate(dataset, {.fixed = {{"height_mm", 72}, {"theta_x_deg", 0}}});
  EXPECT_EQ(held.pose.height_mm, 72);
  EXPECT_EQ(held.pose.theta_x_deg, 0);
  EXPECT_EQ(held.sigma.height_mm, 0);
  EXPECT_NEAR(held.pose.dx_mm, 1.2, 0.1);
  EXPECT_LT(miss(small_simulation(), flipped(calibrate(dataset, {.flip = true}).pose)), 3e-4);
  EXPECT_THAT(
      [&] {
        calibrate(dataset, {.fixed = {{"heigth_mm", 72}}});
      },
      ::testing::ThrowsMessage<InputError>(HasSubstr("did you mean 'height_mm'")));
}

/// The same frames, with the layout stated in one of its eight orientations.
Dataset restated(const Dataset& dataset, const std::vector<float>& frames, int orientation) {
  DatasetInfo info = dataset.info();
  for (auto& [x, y, z] : info.led_positions_m) {
    if ((orientation & 4) != 0) std::swap(x, y);
    if ((orientation & 1) != 0) x = -x;
    if ((orientation & 2) != 0) y = -y;
  }
  return Dataset::from_memory(info, frames);
}

TEST(Calibrate, FindsAndReportsTurnedAndMirroredAxes) {
  const Dataset dataset = Dataset::open(small_dataset());
  const Microscope true_on(dataset.info(), 0);
  for (const int orientation : {1, 4, 5}) {
    const Dataset stated = restated(dataset, frames_of(dataset), orientation);
    const PoseEstimate estimate = calibrate(stated);
    const auto error = [&](const Pose& pose) {
      return direction_error(Microscope(stated.info(), 0), pose, true_on, small_simulation().pose);
    };
    EXPECT_LT(std::min(error(estimate.pose), error(flipped(estimate.pose))), 0.015) << orientation;
    EXPECT_EQ(estimate.pose.mirrored, orientation != 5);
    EXPECT_THAT(estimate.warnings, Contains(HasSubstr("against the camera's")));
  }
}

TEST(Calibrate, NamesADeadLedAndAWrongOrder) {
  const Dataset dataset = Dataset::open(small_dataset());
  std::vector<float> frames = frames_of(dataset);
  const int pixels = dataset.info().rows * dataset.info().cols;
  cv::RNG(1).fill(cv::Mat1f(1, pixels, &frames[volume(40, pixels)]), cv::RNG::NORMAL, 100, 2);
  const PoseEstimate estimate = calibrate(Dataset::from_memory(dataset.info(), frames));
  EXPECT_THAT(estimate.warnings, Contains(HasSubstr("dead frames are left out (LED 40,")));
  EXPECT_LT(miss(small_simulation(), estimate.pose), 1.9e-4);

  DatasetInfo wrong = dataset.info();
  wrong.led_positions_m = grid_positions({9, 9, 3.5e-3, LedOrder::spiral});
  std::vector<std::string> said;
  const Job job{.log = [&](Severity, const std::string& message) { said.push_back(message); }};
  EXPECT_THROW(calibrate(Dataset::from_memory(wrong, frames), {.method = CalibrationMethod::circles}, job),
               CalibrationError);
  EXPECT_THAT(said, Contains(HasSubstr("suggest order = \"raster\"")));
}

TEST(RealData, ElfpiePoseExplainsItsArcsFromAllEightOrientations) {
  if (!has_real_data()) GTEST_SKIP() << "ARCFPM_DATA is not set";
  const Dataset dataset = real_dataset("elfpie-usaf");
  const std::vector<float> frames = frames_of(dataset);
  for (int orientation = 0; orientation < 8; ++orientation) {
    const PoseEstimate estimate = calibrate(restated(dataset, frames, orientation));
    std::cout << fmt::format("orientation {}: agreement {:.4f}, tilts {:.2f} {:.2f}\n", orientation,
                             estimate.quality.at("agreement"), estimate.pose.theta_x_deg,
                             estimate.pose.theta_y_deg);
    EXPECT_GE(estimate.quality.at("agreement"), 0.95);
    EXPECT_LT(std::max(std::abs(estimate.pose.theta_x_deg), std::abs(estimate.pose.theta_y_deg)), 6);
  }
}

TEST(RealData, BloodSmearsFitBetterThanNominalAndShowTheirStatedOffsets) {
  if (!has_real_data()) GTEST_SKIP() << "ARCFPM_DATA is not set";
  const double red_mm = calibrate(real_dataset("uconn-blood-red")).pose.dy_mm;
  for (const auto& [name, stated_mm] : {std::pair{"uconn-blood-green", 0.35}, {"uconn-blood-blue", 0.65}}) {
    const PoseEstimate estimate = calibrate(real_dataset(name));
    EXPECT_NE(estimate.method, "nominal");
    EXPECT_NEAR(estimate.pose.dy_mm - red_mm, stated_mm, 0.15);
  }
}

}  // namespace
}  // namespace arcfpm::test
