// Specimens with depth, against their truth.

#include "optics/layouts.hpp"
#include "picture.hpp"

namespace arcfpm::test {
namespace {

using ::testing::Contains;
using ::testing::HasSubstr;
using ::testing::ThrowsMessage;

constexpr double kDepthUm = 80;
/// Further than the layers reach.
constexpr double kDefocusUm = 60;

SimulationOptions smear_simulation() {
  SimulationOptions options = patch_simulation();
  options.microscope.rows = options.microscope.cols = 112;
  options.microscope.led_positions_m = grid_positions({11, 11, 2.8e-3});
  options.specimen = Specimen::smear;
  options.coverage = 0.3;
  options.depth_um = kDepthUm;
  options.defocus_um = kDefocusUm;
  return options;
}

class Smear : public Picture {
 protected:
  Errors solve_with(const Depth& depth,
                    std::optional<PoseEstimate> pose = PoseEstimate{smear_simulation().pose}) {
    return solve(Dataset::open(data),
                 {.pose = std::move(pose), .calibration = CalibrationOptions{.depth = depth}}, data);
  }

  /// Calls visit(depth, place) for places well inside cells that lie alone. Places go from 0 to 1.
  void for_lone_places(const std::function<void(double, const cv::Point2d&)>& visit) const {
    const h5::Node array = h5::Node::open(data).child("truth").child("depth_um");
    const cv::Mat1d truth = cv::Mat1d(array.values(), true).reshape(1, static_cast<int>(array.shape()[0]));
    const cv::Mat1f amplitude = amplitude_of(truth_of(data));
    constexpr int kAround = 5;
    for (int y = 4 * kAround; y < truth.rows - 4 * kAround; y += 2) {
      for (int x = 4 * kAround; x < truth.cols - 4 * kAround; x += 2) {
        const cv::Mat1d around = truth(cv::Rect(x - kAround, y - kAround, 2 * kAround, 2 * kAround));
        if (amplitude(y, x) < 0.7 && std::ranges::count(std::vector(around.begin(), around.end()),
                                                        truth(y, x)) == around.size().area())
          visit(kDefocusUm + truth(y, x), {(x + 0.5) / truth.cols, (y + 0.5) / truth.rows});
      }
    }
  }

  fs::path data = simulated("smear", smear_simulation());
};

TEST_F(Smear, InOnePlaneIsDoubtedAndInLayersIsSharpAtItsDepths) {
  const Errors thin = solve_with({});
  EXPECT_THAT(summary.quality.reasons, Contains(HasSubstr("--depth-um auto")));
  EXPECT_TRUE(Result::open(result).info().planes_m.empty());

  const Errors layered = solve_with({kDepthUm + 15});
  EXPECT_LT(layered.amplitude, 0.45 * thin.amplitude);
  EXPECT_LT(layered.phase_detail, 0.6 * thin.phase_detail);
  EXPECT_EQ(summary.quality.verdict, Grade::good);

  const Result found = Result::open(result);
  const std::vector<double>& planes_m = found.info().planes_m;
  const CoarseMap map = found.depth_map_um();
  std::vector<double> misses, plane_misses;
  for_lone_places([&](double depth_um, const cv::Point2d& at) {
    misses.push_back(std::abs(
        map.values[floor_to_int(at.y * map.rows) * map.cols + floor_to_int(at.x * map.cols)] - depth_um));
    if (misses.size() % 8 != 0) return;
    const Region around{floor_to_int(at.x * found.info().cols) - 6,
                        floor_to_int(at.y * found.info().rows) - 6, 12, 12};
    const int sharpest = sorted_indices(length(planes_m), [&](int plane) {
      const cv::Mat1f pixels = cv::Mat1f(found.in_plane(plane).amplitude(around), true).reshape(1, 12);
      return -cv::norm(pixels.rowRange(1, 12), pixels.rowRange(0, 11));
    })[0];
    plane_misses.push_back(std::abs(1e6 * planes_m[sharpest] - depth_um));
  });
  ASSERT_GT(plane_misses.size(), 20U);
  EXPECT_LT(quantile(misses, 0.9), 5);
  EXPECT_LT(quantile(plane_misses, 0.9), 1e6 * (planes_m[1] - planes_m[0]));
}

TEST_F(Smear, ShowsItsPoseAndItsDepthByItself) {
  const Errors given = solve_with({kDepthUm + 15});
  EXPECT_LT(solve_with({.is_automatic = true}, std::nullopt).amplitude, 1.3 * given.amplitude);
  EXPECT_NEAR(summary.pose.pose.theta_z_deg, smear_simulation().pose.theta_z_deg, 0.3);
  const std::vector<double> planes_m = Result::open(result).info().planes_m;
  EXPECT_NEAR(1e6 * (planes_m.front() + planes_m.back()) / 2, kDefocusUm, 8);
  EXPECT_THAT(1e6 * (planes_m.back() - planes_m.front()),
              ::testing::AllOf(::testing::Ge(kDepthUm), ::testing::Le(1.7 * kDepthUm)));
}

TEST_F(Smear, InTooFewLayersIsDoubted) {
  solve_with({kDepthUm / 3});
  EXPECT_LT(summary.quality.verdict, Grade::good);
  EXPECT_THAT(summary.quality.reasons, Contains(HasSubstr("--depth-um")));
}

/// Its tiles start from blocks, which must not draw it into the middle layer.
TEST_F(Picture, AThinSectionLiesInItsOwnLayer) {
  ReconstructionOptions options = with_true_pose();
  options.calibration.depth.um = 80;
  options.skip_planes = true;
  EXPECT_LT(solve(Dataset::open(small_dataset()), options).amplitude, 2 * kGoodAmplitude);
  const Result found = Result::open(result);
  EXPECT_TRUE(found.info().planes_m.empty());
  std::vector<float> depths = found.depth_map_um().values;
  std::erase_if(depths, [](float depth) { return std::isnan(depth); });
  for (const double share : {0.2, 0.8})
    EXPECT_NEAR(quantile(depths, share), small_simulation().defocus_um, 4);
}

TEST_F(Picture, WhatHasNoLayersRefusesADepth) {
  const auto refusal = [&](const ReconstructionOptions& options, const std::string& text) {
    EXPECT_THAT([&] { reconstruct(Dataset::open(tiny_dataset()), result, options); },
                ThrowsMessage<InputError>(HasSubstr(text)));
  };
  const auto deep = [](double um) { return CalibrationOptions{.depth = Depth{um}}; };
  for (const double um : {-1.0, std::nan("")})
    refusal({.calibration = deep(um)}, "give the specimen's depth");
  refusal({.calibration = deep(24e3)}, "check the unit");
  refusal({.calibration = deep(50), .preview = true}, "a preview has one plane");
  refusal({.calibration = deep(50), .algorithm = Algorithm::baseline}, "the baseline has one plane");
  refusal({.skip_planes = true}, "only a specimen with --depth-um");
}

}  // namespace
}  // namespace arcfpm::test
