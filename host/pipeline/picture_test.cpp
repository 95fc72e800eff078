// The picture against the truth.

#include <opencv2/imgproc.hpp>

#include "io/containers/hdf5.hpp"
#include "optics/layouts.hpp"
#include "optics/zernike.hpp"
#include "picture.hpp"
#include "stitch/registration.hpp"
#include "support/numbers.hpp"

namespace arcfpm::test {
namespace {

TEST_F(Picture, DefaultsRecoverAmplitudeAndPhaseWhereTheNominalPoseFails) {
  const Dataset dataset = Dataset::open(small_dataset());
  const Errors calibrated = solve(dataset, {});
  EXPECT_LT(calibrated.amplitude, kGoodAmplitude);
  EXPECT_LT(calibrated.phase_detail, kGoodPhase);
  EXPECT_EQ(summary.flagged_tiles, 0);
  EXPECT_GT(solve(dataset, {.pose = PoseEstimate{nominal_pose(dataset.info())}}).amplitude,
            4 * calibrated.amplitude);
}

TEST_F(Picture, ALongerOpticalPathIsPositivePhaseAndFlippingNegatesIt) {
  // The simulated stain both absorbs and delays.
  const auto phase_against_amplitude = [&](bool flip) {
    ReconstructionOptions options = with_true_pose();
    options.calibration.flip = flip;
    solve(Dataset::open(small_dataset()), options);
    const Result opened = Result::open(result);
    cv::Mat1f correlation;
    cv::matchTemplate(opened.phase(opened.whole()), opened.amplitude(opened.whole()), correlation,
                      cv::TM_CCOEFF_NORMED);
    return correlation(0);
  };
  EXPECT_LT(phase_against_amplitude(false), -0.6);
  EXPECT_GT(phase_against_amplitude(true), 0.6);
}

TEST_F(Picture, FindsAHundredMicronsOfDefocusOnEitherSide) {
  for (const double defocus_um : {-100, 100}) {
    SimulationOptions options = small_simulation();
    options.microscope.rows = options.microscope.cols = 128;
    options.defocus_um = defocus_um;
    const fs::path path = simulated(fmt::format("defocus{}", defocus_um), options);
    EXPECT_LT(solve(Dataset::open(path), with_true_pose(), path).amplitude, 0.02);
    const double coefficient =
        h5::Node::open(result).child("tiles").child("zernike_rad").values()[kDefocusTerm];
    EXPECT_NEAR(defocus_distance(coefficient, 0.1, 0.52), defocus_um, 4);
  }
}

TEST_F(Picture, RefocusingIsReversibleAndHasTheRightSign) {
  SimulationOptions simulation = small_simulation();
  simulation.microscope.rows = simulation.microscope.cols = 128;
  const fs::path path = simulated("refocus", simulation);
  const Errors sharp = solve(Dataset::open(path), with_true_pose(), path);
  refocus(result, folder / "away.h5", 25e-6);
  refocus(folder / "away.h5", folder / "back.h5", -25e-6);
  EXPECT_GT(errors_of(folder / "away.h5", path).amplitude, 4 * sharp.amplitude);
  EXPECT_LT(errors_of(folder / "back.h5", path).amplitude, 1.2 * sharp.amplitude);
  // A thicker spot is a lens that focuses beyond the specimen: away from the LEDs, high phase turns bright.
  const auto brightness_with_phase = [&](const fs::path& file) {
    const Result original = Result::open(result);
    const cv::Mat1f change = cv::Mat1f(Result::open(file).amplitude(original.whole()), true) -
                             cv::Mat1f(original.amplitude(original.whole()), true);
    return change.dot(cv::Mat1f(original.phase(original.whole()), true));
  };
  refocus(result, folder / "beyond.h5", 1e-6);
  refocus(result, folder / "before.h5", -1e-6);
  EXPECT_GT(brightness_with_phase(folder / "beyond.h5"), brightness_with_phase(folder / "before.h5"));
}

TEST_F(Picture, SurvivesAPoorCamera) {
  const Dataset clean = Dataset::open(small_dataset());
  DatasetInfo info = clean.info();
  std::vector<float> frames = frames_of(clean);
  cv::RNG random(5);
  for (int led = 0; led < length(info.led_positions_m); ++led) {
    cv::Mat1f frame(info.rows, info.cols, &frames[volume(led, info.rows, info.cols)]);
    const bool dark = cv::mean(frame)[0] < 400;
    info.exposures.push_back(dark ? 8 : 1);
    const double stray = dark ? random.uniform(0, 150) : 0;
    frame = (frame - 100) * info.exposures.back() * std::exp(random.gaussian(0.15)) + 100 + stray;
    if (led == 22) random.fill(frame, cv::RNG::NORMAL, 100, 2);
    for (int hot = 1; hot < 30; ++hot) frame(hot * 5, hot * 37 % info.cols) += 3000;
    frame(90, 90 + led % 7) = NAN;
    frame.setTo(22000, frame > 22000);
  }
  info.saturation_level = 22000;
  const Errors errors = solve(Dataset::from_memory(info, frames), with_true_pose());
  EXPECT_LT(errors.amplitude, 0.008);
  EXPECT_LT(errors.phase_detail, 0.031);
  EXPECT_THAT(summary.warnings,
              ::testing::Contains(::testing::HasSubstr("dead frames are left out (LED 22,")));
}

TEST_F(Picture, SaysWhenAmplitudesAreReadAsIntensities) {
  const Dataset dataset = Dataset::open(small_dataset());
  std::vector<float> frames = frames_of(dataset);
  for (float& value : frames) value = std::sqrt(std::max(0.0F, value - 100));
  solve(Dataset::from_memory(dataset.info(), frames), with_true_pose());
  EXPECT_THAT(summary.warnings, ::testing::Contains(::testing::HasSubstr("values = \"amplitude\"")));
}

TEST_F(Picture, OversampledFramesAndARefractingSlideAreSolvedAsWell) {
  SimulationOptions options = small_simulation();
  options.microscope.camera_pixel_m = 2.4e-6;
  options.microscope.cols = 301;
  options.microscope.rows = 270;
  options.microscope.slide_thickness_m = 8e-3;
  const fs::path path = simulated("oversampled", options);
  EXPECT_LT(solve(Dataset::open(path), with_true_pose(), path).amplitude, 0.01);
}

TEST_F(Picture, GlassHasNoStripesWhenTheOutermostLedsAreHalfBright) {
  SimulationOptions options = small_simulation();
  options.microscope.led_positions_m = grid_positions({5, 5, 4.5e-3});
  options.coverage = 0;
  reconstruct(Dataset::open(simulated("glass", options)), result, with_true_pose());
  const cv::Mat1f amplitude = amplitude_of(read_result(result));
  cv::Mat1f smooth;
  cv::GaussianBlur(amplitude, smooth, {}, 4);
  const double stripes = cv::norm(amplitude, smooth) / cv::norm(smooth);
  std::cout << fmt::format("fine structure {:.4f}\n", stripes);
  EXPECT_LT(stripes, 0.01);
}

TEST_F(Picture, AMosaicIsPlacedWithinHalfAPixelAndHasNoSeam) {
  SimulationOptions options = small_simulation();
  options.microscope.led_positions_m = grid_positions({5, 5, 4.5e-3});
  options.microscope.stage_positions_m.clear();
  for (const auto& [x, y, z] : grid_positions({3, 2, 1}))
    options.microscope.stage_positions_m.push_back({x * 190e-6, y * 150e-6});
  options.stage_error_um = 20;
  const fs::path path = simulated("mosaic", options);
  reconstruct(Dataset::open(path), result, with_true_pose());
  const h5::Node truth = h5::Node::open(path).child("truth");
  const std::vector<double> expected = truth.child("field_origins_px").values();
  const std::vector<double> found = h5::Node::open(result).child("field_origins_px").values();
  const double pixel_m = Result::open(result).info().pixel_size_m;
  double worst = 0;
  for (int i = 0; i < length(expected); ++i)
    worst = std::max(worst, std::abs(found[i] * pixel_m - expected[i] * truth.number("pixel_m")) / 1.625e-6);
  std::cout << fmt::format("placed within {:.3f} camera pixels\n", worst);
  EXPECT_LT(worst, 0.5);

  // A seam would show as a column or row whose phase error is unlike its neighbours'.
  Image image = read_result(result);
  Image object = truth_of(path);
  cv::resize(object, object, image.size(), 0, 0, cv::INTER_AREA);
  cv::mulSpectrums(image, object, image, 0, true);
  for (const int axis : {0, 1}) {
    Image line;
    cv::reduce(image, line, axis, cv::REDUCE_SUM);
    for (int i = 100; i + 140 < line.size().area(); ++i)
      ASSERT_LT(std::abs(std::arg(line(i + 40) * std::conj(line(i)))), 0.12) << axis << " " << i;
  }
}

TEST_F(Picture, ChannelsAreRegisteredOnTheFirst) {
  SimulationOptions options = small_simulation();
  options.microscope.channels = {{"green", 520e-9}, {"red", 630e-9}};
  options.microscope.rows = options.microscope.cols = 128;
  const Dataset dataset = Dataset::open(simulated("colours", options));
  DatasetInfo info = dataset.info();
  info.cols = 120;
  std::vector<float> frames;
  for (const int channel : {0, 1}) {
    for (int led = 0; led < length(info.led_positions_m); ++led) {
      const cv::Mat1f crop = cv::Mat1f(dataset.frame(led, channel), true)
                                 .reshape(1, 128)
                                 .colRange(3 + 2 * channel, 123 + 2 * channel);
      frames.insert(frames.end(), crop.begin(), crop.end());
    }
  }
  reconstruct(Dataset::from_memory(info, frames), result, with_true_pose());
  const std::vector<double> origins = h5::Node::open(result).child("field_origins_px").values();
  const double upsampling = Result::open(result).info().cols / 120.0;
  EXPECT_NEAR(origins[2] / upsampling, 2, 0.15);
  EXPECT_NEAR(origins[3] / upsampling, 0, 0.15);
  const cv::Point2d left =
      cv::phaseCorrelate(amplitude_of(read_result(result, 0)), amplitude_of(read_result(result, 1)));
  EXPECT_LT(cv::norm(left) / upsampling, 0.2);
}

TEST_F(Picture, ResolvesGroup8OfTheZuoTargetWhichNoFrameDoes) {
  if (!has_real_data()) GTEST_SKIP() << "ARCFPM_DATA is not set";
  const Dataset dataset = real_dataset("zuo-usaf");
  reconstruct(dataset, result);
  EXPECT_GT(zuo_group8_contrast(result), 0.25);
  std::vector<int> all_but_central(121);
  std::iota(all_but_central.begin(), all_but_central.end(), 0);
  std::erase(all_but_central, 60);
  reconstruct(
      dataset, result,
      {.pose = PoseEstimate{nominal_pose(dataset.info())}, .skip_leds = all_but_central, .overwrite = true});
  EXPECT_LT(zuo_group8_contrast(result), 0.1);
}

TEST_F(Picture, ElfpieHasAnEvenBackgroundOutToItsEdges) {
  if (!has_real_data()) GTEST_SKIP() << "ARCFPM_DATA is not set";
  EXPECT_EQ(reconstruct(real_dataset("elfpie-usaf"), result).flagged_tiles, 0);
  cv::Mat1f cells;
  cv::resize(amplitude_of(read_result(result)), cells, {144, 108}, 0, 0, cv::INTER_AREA);
  // The brightest cell of each 150-pixel square is glass, wherever the bars are.
  cv::dilate(cells, cells, cv::Mat1b(15, 15, 1));
  double dimmest = 0;
  double brightest = 0;
  cv::minMaxLoc(cells, &dimmest, &brightest);
  EXPECT_LT(brightest / dimmest, 1.12);
}

}  // namespace
}  // namespace arcfpm::test
