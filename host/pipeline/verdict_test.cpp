// What is mended in one place, and the verdict on what is left.

#include "optics/illumination.hpp"
#include "picture.hpp"

namespace arcfpm::test {
namespace {

using ::testing::Contains;
using ::testing::HasSubstr;

class Verdict : public Picture {
 protected:
  /// By camera pixel.
  [[nodiscard]] cv::Mat1b map(const char* name = "verdict_map") const {
    const h5::Node array = h5::Node::open(result).child(name);
    const h5::Shape shape = array.shape();
    cv::Mat1b cells(static_cast<int>(shape[1]), static_cast<int>(shape[2]));
    array.read({0, 0, 0}, shape, h5::Type::u8, cells.data);
    EXPECT_GE(32 * cells.cols, truth.microscope.cols);
    cv::resize(cells, cells, {truth.microscope.cols, truth.microscope.rows}, 0, 0, cv::INTER_NEAREST);
    return cells;
  }

  [[nodiscard]] Dataset dusty(const cv::Point& centre, int radius) const {
    const Illumination light({truth.microscope, 0}, truth.pose);
    cv::RNG random(5);
    return Dataset::from_memory(
        truth.microscope, changed_frames([&](int led, cv::Mat1f& frame) {
          cv::Mat1f speckle(frame.size());
          random.fill(speckle, cv::RNG::NORMAL, 1, 3);
          cv::GaussianBlur(speckle, speckle, {}, 2);
          cv::Mat1f disc(frame.size(), 0);
          cv::circle(disc, centre, radius,
                     std::exp(-(light.incidence(led) - Vec2(0.15, 0.13)).squaredNorm() / (2 * square(0.03))),
                     cv::FILLED);
          frame += 0.03 * truth.photons * disc.mul(speckle.mul(speckle));
        }));
  }

  SimulationOptions truth = small_simulation();
};

TEST_F(Verdict, IsGoodForAGoodImageAndNotForFramesInTheWrongOrder) {
  solve(Dataset::open(small_dataset()), with_true_pose());
  const Quality good = Result::open(result).info().quality;
  EXPECT_EQ(good.verdict, Grade::good) << ::testing::PrintToString(good.reasons);
  EXPECT_EQ(std::pair(good.amplitude_verdict, good.phase_verdict), std::pair(Grade::good, Grade::good));
  EXPECT_EQ(cv::countNonZero(map()), 0);
  // The objective alone resolves 5.2 um, and the outermost LED could give 1.3.
  EXPECT_LT(good.resolution_m, 2.2e-6);
  EXPECT_GT(good.resolution_m, 1.3e-6);

  // The top two rows of LEDs in reverse are all darkfield still, so no check of the frames can see it.
  DatasetInfo info = small_simulation().microscope;
  std::reverse(info.led_positions_m.begin(), info.led_positions_m.begin() + 18);
  solve(Dataset::from_memory(info, frames_of(Dataset::open(small_dataset()))), with_true_pose());
  EXPECT_LT(summary.quality.verdict, Grade::good);
  EXPECT_GT(cv::countNonZero(map()), map().total() / 2);
  EXPECT_THAT(summary.warnings, Contains(HasSubstr("verdict")));
}

TEST_F(Verdict, DustLeavesNoStripesAndACleanTileLosesNothing) {
  ReconstructionOptions unscreened = with_true_pose();
  unscreened.without = {"dust"};
  solve(Dataset::open(small_dataset()), unscreened);
  const Image clean = read_result(result);
  const double resolution_m = summary.quality.resolution_m;
  solve(Dataset::open(small_dataset()), with_true_pose());
  EXPECT_EQ(cv::norm(read_result(result), clean), 0);

  const int scale = clean.cols / truth.microscope.cols;
  const cv::Rect under = cv::Rect(cv::Point(58, 78) * scale, cv::Size(24, 24) * scale);
  const auto stripes = [&] {
    return cv::norm(amplitude_of(read_result(result))(under), amplitude_of(clean)(under)) / under.width;
  };
  solve(dusty({70, 90}, 18), unscreened);
  EXPECT_GT(stripes(), 0.03);
  EXPECT_GT(map("amplitude_verdict_map")(90, 70), 0);
  solve(dusty({70, 90}, 18), with_true_pose());
  EXPECT_LT(stripes(), 0.018);
  EXPECT_GT(map()(90, 70), 0);
  EXPECT_LT(cv::countNonZero(map()), map().total() / 6);
  EXPECT_THAT(summary.quality.reasons, Contains(HasSubstr("dust glints")));
  EXPECT_NEAR(summary.quality.resolution_m, resolution_m, 0.1 * resolution_m);
}

TEST_F(Verdict, ASmallFlawIsMarkedAndNamedAndALargeOneLowersIt) {
  const auto solve_with_flicker = [&](const cv::Rect& area) {
    cv::RNG random(2);
    solve(Dataset::from_memory(truth.microscope, changed_frames([&](int, cv::Mat1f& frame) {
                                 cv::Mat1f factors(area.size() / 2);
                                 random.fill(factors, cv::RNG::UNIFORM, 0.6, 1.4);
                                 cv::resize(factors, factors, area.size());
                                 frame(area) =
                                     (frame(area) - truth.dark_level).mul(factors) + truth.dark_level;
                               })),
          with_true_pose());
  };
  solve_with_flicker({146, 36, 12, 12});
  EXPECT_EQ(summary.quality.amplitude_verdict, Grade::good);
  EXPECT_GT(map()(42, 152), 0);
  EXPECT_EQ(cv::countNonZero(map()(cv::Rect(0, 0, 100, 168))), 0);
  EXPECT_THAT(summary.quality.reasons, Contains(HasSubstr("does not fit its frames within columns 1")));
  solve_with_flicker({120, 20, 60, 60});
  EXPECT_LT(summary.quality.amplitude_verdict, Grade::good);
}

TEST_F(Verdict, UnstainedCellsAreGoodAndTheirRootIsNot) {
  truth.specimen = Specimen::cells;
  truth.coverage = 0.3;
  const fs::path path = simulated("verdict-cells", truth);
  solve(Dataset::open(path), {}, path);
  EXPECT_EQ(summary.quality.verdict, Grade::good) << ::testing::PrintToString(summary.quality.reasons);
  std::vector<float> frames = frames_of(Dataset::open(path));
  for (float& value : frames) value = std::sqrt(std::max(0.0F, value - static_cast<float>(truth.dark_level)));
  solve(Dataset::from_memory(truth.microscope, frames), with_true_pose(), path);
  EXPECT_LT(summary.quality.amplitude_verdict, Grade::good);
}

TEST_F(Verdict, ACalibrationThatFoundNoBoardIsDoubted) {
  ReconstructionOptions options = with_true_pose();
  for (const auto& [scatter_mm, verdict] : {std::pair(0.3, Grade::good), {0.65, Grade::doubtful}}) {
    options.pose.value().quality["led_offsets_rms_mm"] = scatter_mm;
    solve(Dataset::open(small_dataset()), options);
    EXPECT_EQ(summary.quality.amplitude_verdict, verdict) << scatter_mm;
  }
}

TEST_F(Verdict, ADeepSpecimenIsNamed) {
  truth.depth_um = 60;
  const fs::path path = simulated("deep", truth);
  EXPECT_GT(solve(Dataset::open(path), with_true_pose(), path).amplitude, 2 * kGoodAmplitude);
  EXPECT_LT(summary.quality.amplitude_verdict, Grade::good);
  EXPECT_THAT(summary.quality.reasons, Contains(HasSubstr("deeper than one plane")));
}

TEST_F(Verdict, ArcsThatNoSlowPhaseExplainsAreNamed) {
  const Illumination light({truth.microscope, 0}, truth.pose);
  const std::vector<float> frames = changed_frames([&](int led, cv::Mat1f& frame) {
    if (std::abs(light.incidence(led).norm() - light.na()) > 0.3 * light.na()) return;
    cv::Mat1f flicker(frame.size() / 2);
    cv::RNG(led).fill(flicker, cv::RNG::UNIFORM, 0.3, 1.7);
    cv::resize(flicker, flicker, frame.size(), 0, 0, cv::INTER_NEAREST);
    frame = (frame - truth.dark_level).mul(flicker) + truth.dark_level;
  });
  solve(Dataset::from_memory(truth.microscope, frames), with_true_pose());
  EXPECT_LT(summary.quality.phase_verdict, Grade::good);
  EXPECT_THAT(summary.quality.reasons, Contains(HasSubstr("no slow phase explains")));
}

TEST_F(Verdict, OpaquePartsAreMarkedForThePhaseAndGainNoTurns) {
  truth.opaque = 0.4;
  const fs::path path = simulated("verdict-opaque", truth);
  solve(Dataset::open(path), with_true_pose(), path);
  cv::Mat1f amplitude;
  cv::resize(amplitude_of(truth_of(path)), amplitude, map().size(), 0, 0, cv::INTER_AREA);
  cv::dilate(amplitude, amplitude, cv::Mat1b::ones(21, 21));
  ASSERT_GT(cv::countNonZero(amplitude < 0.05), 500);
  EXPECT_EQ(cv::countNonZero((amplitude < 0.05) & (map() == 0)), 0);
  const Result opened = Result::open(result);
  EXPECT_LT(cv::norm(opened.unwrapped_phase(opened.whole()), cv::NORM_INF), 3 * kPi);
}

TEST_F(Verdict, ADarkLevelThatIsStatedTooLowOrTooHighCostsNothing) {
  const std::vector<float> frames = frames_of(Dataset::open(small_dataset()));
  for (const double level : {0.0, 250.0}) {
    truth.microscope.dark_level = level;
    EXPECT_LT(solve(Dataset::from_memory(truth.microscope, frames), with_true_pose()).amplitude,
              kGoodAmplitude)
        << level;
  }
}

TEST_F(Verdict, ASoftCeilingIsFoundAndNamed) {
  cv::Mat1f ceilings(truth.microscope.rows, truth.microscope.cols);
  cv::RNG(4).fill(ceilings, cv::RNG::UNIFORM, 0.485 * truth.photons, 0.5 * truth.photons);
  solve(Dataset::from_memory(truth.microscope, changed_frames([&](int, cv::Mat1f& frame) {
                               ceilings.copyTo(frame, frame > ceilings);
                               for (float& value : frame) value = 50 * std::floor(value / 50);
                             })),
        with_true_pose());
  EXPECT_LT(summary.quality.amplitude_verdict, Grade::good);
  EXPECT_THAT(summary.quality.reasons, Contains(HasSubstr("saturated in")));
}

TEST_F(Verdict, RealSetsGetWhatTheirPicturesDeserve) {
  if (!has_real_data()) GTEST_SKIP() << "ARCFPM_DATA is not set";
  EXPECT_EQ(reconstruct(real_dataset("waller-dpc"), result).quality.verdict, Grade::good);
  const Quality smear = reconstruct(real_dataset("uconn-blood-green"), folder / "smear.h5").quality;
  EXPECT_EQ(smear.amplitude_verdict, Grade::good);
  EXPECT_THAT(smear.reasons, Contains(HasSubstr("dust glints")));
}

}  // namespace
}  // namespace arcfpm::test
