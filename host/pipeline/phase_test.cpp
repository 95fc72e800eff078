// Quantitative phase, and optics that are not as stated.

#include "optics/layouts.hpp"
#include "picture.hpp"
#include "solver/extended_source.hpp"

namespace arcfpm::test {
namespace {

using ::testing::Contains;
using ::testing::HasSubstr;

SimulationOptions cells_simulation() {
  SimulationOptions options = small_simulation();
  options.specimen = Specimen::cells;
  options.coverage = 0.25;
  return options;
}

cv::Mat1f unwrapped(const fs::path& result) {
  const Result opened = Result::open(result);
  return cv::Mat1f(opened.unwrapped_phase(opened.whole()), true).reshape(1, opened.info().rows);
}

class Phase : public Picture {
 protected:
  /// The cells' mass over their true one, and the RMS phase of the glass.
  std::pair<double, double> mass_and_glass(const fs::path& path, const ReconstructionOptions& options) {
    const Image object = truth_of(path);
    cv::Mat1f truth(object.size());
    std::transform(object.begin(), object.end(), truth.begin(), [](auto value) { return std::arg(value); });
    solve(Dataset::open(path), options, path);
    cv::Mat1f phase = unwrapped(result);
    cv::resize(truth, truth, phase.size(), 0, 0, cv::INTER_AREA);
    // A cell that the border cuts has no glass around it.
    const cv::Rect inner(phase.cols / 12, phase.rows / 12, 5 * phase.cols / 6, 5 * phase.rows / 6);
    phase = phase(inner);
    truth = truth(inner);
    const cv::Mat1b glass = truth == 0;
    const double level = cv::mean(phase, glass)[0];
    const double mass = (cv::mean(phase, ~glass)[0] - level) / cv::mean(truth, ~glass)[0];
    const double rms = std::sqrt(cv::mean(phase.mul(phase), glass)[0]);
    std::cout << fmt::format("mass {:.3f}, glass {:.3f} rad\n", mass, rms);
    return {mass, rms};
  }
};

TEST_F(Phase, CellsKeepTheirMassOnGlassAtZeroWhichTilesAloneLose) {
  const fs::path path = simulated("cells", cells_simulation());
  const auto [mass, glass] = mass_and_glass(path, {});
  EXPECT_NEAR(mass, 1, 0.1);
  EXPECT_LT(glass, 0.1);
  const double period_m = Result::open(result).info().longest_phase_period_m;
  EXPECT_GT(period_m, 50e-6);
  EXPECT_LT(mass_and_glass(path, {.pose = summary.pose, .without = {"slow-phase"}}).first, 0.7);
  EXPECT_LT(Result::open(result).info().longest_phase_period_m, 0.7 * period_m);
}

TEST_F(Phase, CellsKeepTheirMassUnderAWideLed) {
  SimulationOptions options = cells_simulation();
  options.led_size_mm = 0.6;
  const auto [mass, glass] = mass_and_glass(simulated("cells-wide-led", options), {});
  EXPECT_NEAR(mass, 1, 0.1);
  EXPECT_LT(glass, 0.1);
}

TEST_F(Phase, ARingAtThePupilsEdgeGivesThePupilAndThePhaseWithoutBlocks) {
  SimulationOptions options = cells_simulation();
  options.microscope.led_positions_m = ring_positions({{1, 0}, {10, 6.6e-3}, {14, 13e-3}, {18, 19.5e-3}});
  options.pose = {0.1, -0.15, 0, 0, 3, 70.5, 1 / 25.0};
  const fs::path path = simulated("cells-under-rings", options);
  const Errors errors = solve(Dataset::open(path), {}, path);
  EXPECT_LT(errors.amplitude, kGoodAmplitude);
  EXPECT_LT(errors.phase_detail, 0.03);
  EXPECT_LT(solve(Dataset::open(path), {.pose = summary.pose, .without = {"slow-phase"}}, path).phase_detail,
            0.04);
}

TEST_F(Phase, WithNoLedNearTheEdgeSlowPhaseIsNotInventedAndThePeriodSaysSo) {
  SimulationOptions options = tiny_simulation();
  options.microscope.led_positions_m = grid_positions({5, 5, 4.3e-3});
  options.pose = {.height_mm = 70, .pupil_curvature_per_mm = 1 / 70.0};
  options.coverage = 0;
  reconstruct(Dataset::open(simulated("flat-wavefront", options)), result,
              {.pose = PoseEstimate{options.pose}});
  EXPECT_LT(cv::norm(unwrapped(result), cv::NORM_INF), 0.1);
  // The LEDs at (1, 1) pitches are nearest: a grating along x must turn their light by 0.018.
  EXPECT_NEAR(Result::open(result).info().longest_phase_period_m, 0.52e-6 / 0.018, 3e-6);
}

TEST_F(Phase, AMisstatedNaIsMeasuredAndSaidUnlessItIsHeld) {
  const Dataset clean = Dataset::open(small_dataset());
  DatasetInfo info = clean.info();
  info.objective_na = 0.11;
  const Dataset dataset = Dataset::from_memory(info, frames_of(clean));
  EXPECT_LT(solve(dataset, {}).amplitude, kGoodAmplitude);
  EXPECT_NEAR(summary.pose.objective_na, 0.1, 0.0015);
  EXPECT_THAT(summary.warnings, Contains(HasSubstr("The magnification or the wavelength")));
  EXPECT_EQ(Result::open(result).info().pose.objective_na, summary.pose.objective_na);
  EXPECT_EQ(calibrate(dataset, {.fixed = {{"objective_na", 0.105}}}).objective_na, 0.105);
}

TEST_F(Phase, TilesLeaveNoSeamFarOutOfFocus) {
  SimulationOptions options = small_simulation();
  options.defocus_um = 180;
  const fs::path path = simulated("far-defocus", options);
  EXPECT_LT(solve(Dataset::open(path), with_true_pose(), path).amplitude, 0.0115);
}

TEST_F(Phase, TheThuTargetHasAFilledSquareOnFlatGlassFromItsStatedValues) {
  if (!has_real_data()) GTEST_SKIP() << "ARCFPM_DATA is not set";
  summary = reconstruct(real_dataset("thu-phase-target"), result);
  EXPECT_NEAR(summary.pose.objective_na, 0.089, 0.003);
  EXPECT_LT(std::hypot(summary.pose.pose.theta_x_deg, summary.pose.pose.theta_y_deg), 2);
  cv::Mat1f phase;
  cv::resize(unwrapped(result), phase, {1024, 1024}, 0, 0, cv::INTER_AREA);
  const cv::Mat1f glass = phase(cv::Rect(0, 0, 280, 1024));
  EXPECT_LT(cv::norm(glass) / std::sqrt(glass.total()), 0.15);
  // Both over the glass to their left and right.
  const auto columns = [&](int top, std::initializer_list<int> lefts) {
    double sum = 0;
    for (const int left : lefts) sum += cv::mean(phase(cv::Rect(left, top, 4, 20)))[0];
    return sum / static_cast<double>(lefts.size());
  };
  const double step = columns(382, {522, 530, 538}) - columns(382, {502, 567});
  const double bar = columns(595, {507, 531, 555}) - columns(595, {494, 567});
  std::cout << fmt::format("square {:.2f} rad, bar {:.2f} rad\n", step, bar);
  EXPECT_NEAR(step, 1.3, 0.2);
  EXPECT_NEAR(step / bar, 1, 0.2);
}

TEST(WideSource, ItsHalvesKeepItsLightItsMiddleAndItsSpread) {
  const Mode whole{30, -40, 1, 12};
  Vec3 moments = Vec3::Zero();
  for (const Mode& mode : source_modes(whole, 4)) {
    const double outwards = std::hypot(mode.shift_x, mode.shift_y) - 50;
    if (!mode.rim)
      moments += square(mode.weight) *
                 Vec3(1, outwards, square(outwards) + square(mode.edge_width / kWidthPerSigma));
  }
  EXPECT_LT((moments - Vec3(1, 0, square(12 / kWidthPerSigma))).norm(), 1e-3);
}

TEST(WideSource, EachArcsHalvesPartOrSoftenAsItsFrameAsksAndTheirMiddleStays) {
  const TileSizes size{
      .grid = 128, .window = 120, .spectrum = 256, .pupil_radius = 50, .modes = 4, .edge_width = 18};
  // Each frame's descents by parting and by softening. The last one's arc is not in view.
  const std::vector<std::array<float, 2>> asked{{0.05F, 0}, {0, -0.01F}, {0, 0}};
  const std::vector<Mode> one = source_modes({50, 0, 1, 12}, 4);
  std::vector<Mode> stated;
  TilePass pass;
  pass.sums.resize(3);
  for (int i = 0; i < 12; ++i) {
    const auto [parting, softening] = asked[i / 4];
    const float seen = i < 8 ? 1 : 0;
    stated.push_back(one[i % 4]);
    pass.gradients.push_back({.descent = {i % 2 == 0 ? -parting : parting, 0, softening, 0},
                              .products = {seen, 0, seen, 0, 0, seen, 0, 0, 0, seen}});
  }
  std::vector<Mode> modes = stated;
  follow_arcs(size, pass, {0, 1, 2}, stated, modes);
  std::vector<Vec2> changes;
  for (const int first : {0, 4, 8}) {
    EXPECT_NEAR(modes[first].shift_x + modes[first + 1].shift_x, 100, 1e-4);
    changes.emplace_back(std::log((modes[first + 1].shift_x - 50) / (one[1].shift_x - 50)),
                         std::log(modes[first].edge_width / one[0].edge_width));
  }
  // Newton's steps, times their strides.
  const Vec2 steps(2 * 0.1 / (one[1].shift_x - 50), 8 * -0.02);
  EXPECT_LT((changes[0] - Vec2(steps.x(), 0)).norm(), 0.01);
  EXPECT_LT((changes[1] - Vec2(0, steps.y())).norm(), 0.01);
  EXPECT_LT((changes[2] - steps / 2).norm(), 1e-3);
}

}  // namespace
}  // namespace arcfpm::test
