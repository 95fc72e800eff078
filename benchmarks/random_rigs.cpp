#include "random_rigs.hpp"

#include <opencv2/core.hpp>
#include <random>

#include "optics/illumination.hpp"
#include "optics/layouts.hpp"
#include "support/numbers.hpp"

namespace arcfpm {

SimulationOptions random_rig(unsigned seed) {
  cv::RNG random(std::mt19937_64{seed}());
  const auto within = [&](double limit) { return random.uniform(-limit, limit); };
  // Low apertures give a field of a millimetre or more from few pixels, which keeps the simulation short.
  const double na = random.uniform(0.04, 0.07);
  const double wavelength_m = random.uniform(470e-9, 640e-9);
  const double pitch_mm = random.uniform(2.5, 4.0);
  const double height_mm = pitch_mm / na * random.uniform(2.2, 3.0);
  SimulationOptions options{.microscope = DatasetInfo{192,
                                                      256,
                                                      na,
                                                      2,
                                                      2 * 0.45 * wavelength_m / na,
                                                      height_mm * 1e-3 / (1 + within(0.2)),
                                                      {{"", wavelength_m}}},
                            .seed = seed};
  const std::array<double, 4> curvatures{0, 1 / random.uniform(15.0, 40.0), 1 / random.uniform(15.0, 40.0),
                                         -1 / random.uniform(20.0, 80.0)};
  options.pose = {within(10),
                  within(10),
                  within(10),
                  within(10),
                  within(180),
                  height_mm,
                  curvatures.at(seed % 4),
                  random.uniform(0, 4) == 0};
  options.led_size_mm = random.uniform(0, 3) == 0 ? random.uniform(0.5, 1.5) : 0.15;
  options.led_spread = random.uniform(0.02, 0.2);
  options.coverage = std::min(1.0, random.uniform(0.3, 1.3));
  options.opaque = random.uniform(0, 5) == 0 ? random.uniform(0.5, 0.75) : 0;
  options.defocus_um = within(40);
  options.photons = random.uniform(1000, 20000);

  DatasetInfo& info = options.microscope;
  std::vector<RingLayout> rings{{1, 0}};
  for (int ring = 1; ring <= 14; ++ring) rings.push_back({6 * ring, ring * pitch_mm * 1e-3});
  info.led_positions_m = seed % 3 == 0 ? grid_positions({25, 25, pitch_mm * 1e-3}) : ring_positions(rings);
  for (auto& [x, y, z] : info.led_positions_m)
    z = seed % 3 == 2 ? (x * x + y * y) / (2 * info.led_height_m) : 0;
  // Frames deep in darkfield say nothing of the pose, and would be most of the work.
  const Microscope whole(info, 0);
  BoardPositions kept;
  for (int led = 0; led < whole.led_count(); ++led) {
    if (Illumination(whole, options.pose).incidence(led).norm() < 1.7 * na)
      kept.push_back(info.led_positions_m[led]);
  }
  info.led_positions_m = std::move(kept);
  return options;
}

double direction_error(const Microscope& stated, const Pose& found, const Microscope& real,
                       const Pose& truth) {
  double sum = 0;
  int count = 0;
  for (int led = 0; led < real.led_count(); ++led) {
    for (const Vec2& point : {real.point(0, 0), real.point(real.cols, 0), real.point(0, real.rows),
                              real.point(real.cols, real.rows)}) {
      const Vec2 expected = Illumination(real, truth).incidence(led, point);
      if (expected.norm() > 1.5 * real.na) continue;
      sum += (Illumination(stated, found).incidence(led, point) - expected).squaredNorm();
      ++count;
    }
  }
  return std::sqrt(sum / count) / real.na;
}

Verdict judge(const SimulationOptions& truth, const PoseEstimate& estimate) {
  const Microscope microscope(truth.microscope, 0);
  const auto error_of = [&](const Pose& pose) {
    return direction_error(microscope, pose, microscope, truth.pose);
  };
  const Pose closer = std::min(estimate.pose, flipped(estimate.pose),
                               [&](const Pose& a, const Pose& b) { return error_of(a) < error_of(b); });
  Verdict verdict{error_of(closer)};
  for (const auto& [name, value] : kPoseParameters) {
    verdict.sigmas =
        std::max(verdict.sigmas,
                 std::abs(std::remainder(closer.*value - truth.pose.*value, 360)) / (estimate.sigma.*value));
  }
  for (const std::string& name : estimate.unobserved)
    verdict.warned = verdict.warned || (name != "theta_x_deg" && name != "theta_y_deg");
  for (const std::string& warning : estimate.warnings) {
    const auto says = [&](const char* text) { return warning.find(text) != std::string::npos; };
    verdict.warned = verdict.warned || says("right side") || says("wrong side") ||
                     says("another orientation") || says("no better") || says("far from") ||
                     says("stray from");
  }
  return verdict;
}

}  // namespace arcfpm
