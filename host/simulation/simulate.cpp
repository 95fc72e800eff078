#include <opencv2/core.hpp>
#include <random>

#include "arcfpm/calibrate.hpp"
#include "io/containers/json_file.hpp"
#include "io/datasets/dataset_contents.hpp"
#include "io/datasets/dataset_hdf5.hpp"
#include "optics/layouts.hpp"
#include "simulation/specimen.hpp"
#include "simulation/wave_imager.hpp"
#include "support/fail.hpp"
#include "support/files.hpp"
#include "support/numbers.hpp"
#include "support/run.hpp"
#include "support/text.hpp"

namespace arcfpm {
namespace {

void validate(const SimulationOptions& options) {
  arcfpm::validate(options.microscope, "the simulated microscope");
  arcfpm::validate(options.pose, "the simulated pose");
  const auto require = [](const char* name, double value, double low, double high) {
    if (!(value >= low && value <= high)) fail("{} is {}; give {} to {}", name, value, low, high);
  };
  require("coverage", options.coverage, 0, 1);
  require("opaque", options.opaque, 0, 1);
  require("defocus_um", options.defocus_um, -1e4, 1e4);
  require("astigmatism_rad", options.astigmatism_rad, -100, 100);
  require("coma_rad", options.coma_rad, -100, 100);
  require("led_size_mm", options.led_size_mm, 0, 20);
  require("led_spread", options.led_spread, 0, 1);
  require("stage_error_um", options.stage_error_um, 0, 1000);
  require("drift_x_um", options.drift_x_um, -100, 100);
  require("drift_y_um", options.drift_y_um, -100, 100);
  require("relief_um", options.relief_um, 0, 200);
  require("depth_um", options.depth_um, 0, 1000);
  require("photons", options.photons, 0, 1e9);
  require("read_noise", options.read_noise, 0, 1e4);
  require("dark_level", options.dark_level, 0, 6e4);
}

/// Photon and read noise.
cv::Mat exposed(const cv::Mat1f& light, const SimulationOptions& options, std::uint64_t seed) {
  if (options.photons == 0) return light;
  cv::RNG random(std::mt19937_64(seed + (std::uint64_t{options.seed} << 32))());
  cv::Mat1f normal(light.size());
  random.fill(normal, cv::RNG::NORMAL, 0, 1);
  cv::Mat1f counts(light.size());
  for (int i = 0; i < light.size().area(); ++i) {
    const double mean = light(i) * options.photons;
    double photons = mean;
    double variance = square(options.read_noise) + mean;
    if (mean < 20) {  // where Poisson is not yet Gaussian
      variance -= mean;
      photons = 0;
      double term = std::exp(-mean);
      double left = random.uniform(0.0, 1.0) - term;
      while (left > 0 && photons < 100) {
        term *= mean / ++photons;
        left -= term;
      }
    }
    counts(i) =
        static_cast<float>(std::nearbyint(options.dark_level + photons + std::sqrt(variance) * normal(i)));
  }
  return counts;
}

/// Each field's real corner on the specimen's grid, the nearest being at 0.
std::vector<cv::Point> field_corners(const SimulationOptions& options, double pixel_um) {
  cv::RNG random(options.seed + 2ULL);
  std::vector<cv::Point> corners;
  cv::Point least(INT_MAX, INT_MAX);
  for (const auto& reading : options.microscope.stage_positions_m) {
    const auto real = [&](int axis) {
      return round_to_int((reading.at(axis) * 1e6 + random.gaussian(options.stage_error_um)) / pixel_um);
    };
    corners.push_back({real(0), real(1)});
    least = {std::min(least.x, corners.back().x), std::min(least.y, corners.back().y)};
  }
  for (cv::Point& corner : corners) corner -= least;
  return corners;
}

}  // namespace

SimulationOptions simulation_preset(const std::string& name) {
  const auto preset = [](cv::Size frame, double pixel_um, double wavelength_nm, int leds, double pitch_mm,
                         double height_mm, double pupil_mm) {
    SimulationOptions options{.microscope = DatasetInfo{frame.height,
                                                        frame.width,
                                                        0.1,
                                                        4,
                                                        pixel_um * 1e-6,
                                                        height_mm * 1e-3,
                                                        {{"", wavelength_nm * 1e-9}},
                                                        grid_positions({leds, leds, pitch_mm * 1e-3})}};
    options.pose = {.height_mm = height_mm, .pupil_curvature_per_mm = 1 / pupil_mm};
    return options;
  };
  if (name == "demo") return preset({384, 320}, 6.5, 520, 11, 3.5, 70, 12);
  if (name == "slide") return preset({768, 640}, 6.5, 520, 13, 4, 70, 20);
  if (name == "paper-crop") return preset({512, 512}, 2.4, 470, 21, 2.5, 92, 25);
  if (name == "paper-binned") return preset({1368, 912}, 9.6, 470, 11, 2.5, 92, 25);
  fail("there is no preset '{}'; {}", name,
       suggestion(name, {"demo", "slide", "paper-crop", "paper-binned"}));
}

void simulate(const SimulationOptions& options, const fs::path& output, bool overwrite, const Job& job) {
  Run run(job);
  validate(options);
  const DatasetInfo& info = options.microscope;
  const WaveGrid grid(options);
  const double pixel_um = info.camera_pixel_m / info.magnification * 1e6 / grid.specimen_samples;
  const std::vector<cv::Point> corners = field_corners(options, pixel_um);
  cv::Rect canvas;
  for (const cv::Point& corner : corners) canvas |= cv::Rect(corner, grid.padded * grid.specimen_samples);
  const double needed = (options.depth_um > 0 ? 212.0 : 64.0) * canvas.width * canvas.height;
  if (needed > run.memory_bytes())
    fail("the simulation needs about {:.1f} GiB; use smaller frames or fewer positions",
         needed / kMebibyte / 1024);

  OutputFile file(output, overwrite);
  {
    const int leds = length(info.led_positions_m);
    const int frames = info.frame_count();
    // Several LEDs would saturate 16 bits.
    const bool whole_counts = options.photons > 0 && info.patterns.empty();
    run.stage("simulate", static_cast<long long>(frames) * length(corners) * length(info.channels));
    const DatasetWriter writer(file.partial(), info, whole_counts ? h5::Type::u16 : h5::Type::f32);
    const SpecimenMap specimen(options, canvas.size(), pixel_um);
    cv::Mat1d log_brightness(length(info.channels), leds);
    cv::RNG(options.seed + 3ULL).fill(log_brightness, cv::RNG::NORMAL, 0, options.led_spread);
    for (int position = 0; position < length(corners); ++position) {
      for (int channel = 0; channel < length(info.channels); ++channel) {
        const WaveImager imager(options, grid, channel,
                                specimen.slices({corners[position], grid.padded * grid.specimen_samples},
                                                info.channels[channel].wavelength_m * 1e6));
        const Illumination lit({info, channel}, options.pose);
        parallel_for(frames, [&](int frame) {
          const double exposure =
              info.exposures.empty() ? 1 : info.exposures[frame] / std::ranges::min(info.exposures);
          cv::Mat1f light = cv::Mat1f::zeros(info.rows, info.cols);
          for (const auto& [led, share] : lit.lamps(frame)) {
            light += imager.image(led, frame) * (share * exposure * std::exp(log_brightness(channel, led)));
            run.checkpoint();
          }
          cv::Mat pixels;
          exposed(light, options, (volume(position, info.channels.size()) + channel) * frames + frame)
              .convertTo(pixels, whole_counts ? CV_16U : CV_32F);
          writer.write_frame(position, channel, frame, pixels);
          run.advance();
        });
      }
    }
    const h5::Node truth = writer.file().make_group("truth");
    for (const auto& [name, value] : kPoseParameters) truth.set(std::string(name), options.pose.*value);
    truth.set("mirrored", options.pose.mirrored ? 1 : 0);
    truth.set("pixel_m", pixel_um * 1e-6);
    const cv::Rect seen(
        grid.margin * grid.specimen_samples,
        canvas.size() - (grid.padded - cv::Size(info.cols, info.rows)) * grid.specimen_samples);
    truth.put("object", h5::shape_of(seen.height, seen.width),
              specimen.transmission(seen, info.channels[0].wavelength_m * 1e6)[0]);
    if (options.depth_um > 0)
      truth.put("depth_um", h5::shape_of(seen.height, seen.width),
                specimen.depths_um(seen, options.depth_um)[0]);
    truth.put("field_origins_px", h5::shape_of(corners.size(), 2), &corners[0].x);
    writer.file().flush();
  }
  file.commit();
}

}  // namespace arcfpm
