#include "fixtures.hpp"

#include <fmt/format.h>
#include <unistd.h>

#include <opencv2/core.hpp>

#include "optics/layouts.hpp"

namespace arcfpm::test {

InFolder::InFolder() : folder(fs::temp_directory_path() / fmt::format("arcfpm-test-{}", getpid())) {
  fs::remove_all(folder);
  fs::create_directories(folder);
}

InFolder::~InFolder() { fs::remove_all(folder); }

SimulationOptions tiny_simulation() {
  SimulationOptions options = simulation_preset("demo");
  options.microscope.cols = 88;
  options.microscope.rows = 72;
  options.microscope.led_positions_m = grid_positions({5, 5, 4e-3});
  options.pose.dx_mm = 0.4;
  options.coverage = 1;
  return options;
}

SimulationOptions small_simulation() {
  SimulationOptions options = simulation_preset("demo");
  options.microscope.cols = 200;
  options.microscope.rows = 168;
  options.microscope.led_positions_m = grid_positions({9, 9, 3.5e-3});
  options.pose = {1.2, -1.6, 2, -1.5, 5, 72, 1 / 12.0};
  options.coverage = 0.85;
  options.defocus_um = 20;
  options.astigmatism_rad = 0.6;
  options.coma_rad = 0.3;
  return options;
}

fs::path simulated(const std::string& name, const SimulationOptions& options) {
  fs::path path = fs::path(ARCFPM_TEST_CACHE) / (name + ".h5");
  if (fs::exists(path)) return path;
  fs::create_directories(path.parent_path());
  const fs::path own = fmt::format("{}.{}", path.string(), getpid());  // another test may be making it too
  simulate(options, own, true);
  std::error_code made_by_another;
  fs::create_hard_link(own, path, made_by_another);
  fs::remove(own);
  return path;
}

fs::path tiny_dataset() { return simulated("tiny", tiny_simulation()); }
SimulationOptions patch_simulation() {
  SimulationOptions options = small_simulation();
  options.microscope.rows = options.microscope.cols = 128;
  options.microscope.led_positions_m = grid_positions({7, 7, 4.2e-3});
  options.pose = {0.35, -0.3, 0, 0, 2, 71, 0};
  options.coverage = 1;
  return options;
}

fs::path small_dataset() { return simulated("small", small_simulation()); }

bool has_real_data() { return std::getenv("ARCFPM_DATA") != nullptr; }
fs::path source_folder() { return ARCFPM_SOURCE; }
Dataset real_dataset(const std::string& name) {
  return Dataset::open(source_folder() / "datasets" / (name + ".toml"));
}

Image read_result(const fs::path& result, int channel) {
  const Result opened = Result::open(result);
  const std::vector<float> amplitude = opened.amplitude(opened.whole(), channel);
  const std::vector<float> phase = opened.phase(opened.whole(), channel);
  Image image(opened.info().rows, opened.info().cols);
  std::transform(amplitude.begin(), amplitude.end(), phase.begin(), image[0],
                 [](float modulus, float angle) { return std::polar(modulus, angle); });
  return image;
}

double difference(const fs::path& a, const fs::path& b) {
  double worst = 0;
  for (int channel = 0; channel < static_cast<int>(Result::open(a).info().channels.size()); ++channel) {
    const Image first = read_result(a, channel);
    const Image second = read_result(b, channel);
    if (first.size() != second.size() || !cv::checkRange(first) || !cv::checkRange(second)) return HUGE_VAL;
    worst =
        std::max(worst, cv::norm(first, second, cv::NORM_INF) / (cv::norm(first) / std::sqrt(first.total())));
  }
  return worst;
}

double zuo_group8_contrast(const fs::path& result) {
  const Image image = read_result(result);
  const double per_camera_pixel = image.cols / 128.0;
  // Three bars side by side or one above the other, within an area given in camera pixels.
  const auto contrast = [&](const cv::Rect2d& area, int along) {
    std::array<cv::Mat1f, 2> parts;
    cv::split(image(cv::Rect(area.tl() * per_camera_pixel, area.br() * per_camera_pixel)), parts.data());
    cv::Mat1f profile;
    cv::magnitude(parts[0], parts[1], profile);
    cv::reduce(profile, profile, along, cv::REDUCE_AVG);
    std::vector<float> turns;
    for (int i = 1; i + 1 < static_cast<int>(profile.total()); ++i) {
      const bool turning = (profile(i) - profile(i - 1)) * (profile(i + 1) - profile(i)) < 0;
      if (turning && (!turns.empty() || profile(i) < 0.7)) turns.push_back(profile(i));
    }
    if (turns.size() < 5) return 0.0F;
    const float gap = std::min(turns[1], turns[3]);
    const float bar = std::max({turns[0], turns[2], turns[4]});
    return (gap - bar) / (gap + bar);
  };
  return std::min(contrast({52.8, 73.8, 2.4, 5.4}, 1), contrast({56.4, 75.4, 5.4, 2}, 0));
}

std::vector<float> frames_of(const Dataset& dataset) {
  std::vector<float> frames;
  for (int led = 0; led < dataset.info().frame_count(); ++led)
    std::ranges::copy(dataset.frame(led), std::back_inserter(frames));
  return frames;
}

std::vector<Exercise> varied_exercises() {
  return {{.passes = 1},
          {.update = PupilUpdate::none, .modes = 1},
          {.passes = 3, .update = PupilUpdate::sequential, .modes = 1},
          {.passes = 3, .layers = 5},
          {.update = PupilUpdate::none, .modes = 1, .layers = 7},
          {.cutoff = 0.31,
           .camera_size = 256,
           .frames = 2,
           .tiles = 1,
           .passes = 1,
           .modes = 2,
           .block_grid = 256},
          {.cutoff = 0.32,
           .camera_size = 375,
           .frames = 1,
           .tiles = 1,
           .passes = 1,
           .modes = 1,
           .block_grid = 256},
          {.cutoff = 0.45, .camera_size = 64, .upsampling = 1, .modes = 1},
          {.cutoff = 0.6, .camera_size = 33, .tiles = 1},
          {.cutoff = 0.1, .camera_size = 17, .tiles = 5},
          {.cutoff = 0.13, .camera_size = 231, .upsampling = 1, .tiles = 1},
          {.cutoff = 0.3,
           .camera_size = 128,
           .upsampling = 2,
           .tiles = 1,
           .update = PupilUpdate::sequential,
           .modes = 1},
          {.cutoff = 0.34, .camera_size = 127, .tiles = 1},
          {.cutoff = 0.46, .camera_size = 128, .tiles = 1},
          {.cutoff = 0.3, .camera_size = 256, .upsampling = 1, .frames = 3, .tiles = 1},
          {.cutoff = 0.4, .camera_size = 255, .upsampling = 1, .frames = 3, .tiles = 1}};
}

std::string utf16(std::string_view ascii, bool little_endian) {
  std::string bytes = little_endian ? "\xFF\xFE" : "\xFE\xFF";
  for (const char c : ascii) bytes += little_endian ? std::string{c, '\0'} : std::string{'\0', c};
  return bytes;
}

std::string describe(const Exercise& exercise) {
  return fmt::format("cutoff {}, {} pixels, {} tiles, update {}, {} layers", exercise.cutoff,
                     exercise.camera_size, exercise.tiles, static_cast<int>(exercise.update),
                     exercise.layers);
}

}  // namespace arcfpm::test
