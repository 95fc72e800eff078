// A rig file with what the frames themselves tell.

#include <opencv2/core.hpp>

#include "frames/draft_lines.hpp"
#include "frames/scan_draft.hpp"
#include "frames/thumbnails.hpp"
#include "io/containers/image_frames.hpp"
#include "io/containers/image_metadata.hpp"
#include "io/datasets/dataset_contents.hpp"
#include "optics/layouts.hpp"
#include "support/fail.hpp"
#include "support/files.hpp"
#include "support/numbers.hpp"
#include "support/run.hpp"
#include "support/text.hpp"

namespace arcfpm {
namespace {

constexpr const char* kOtherLayouts =
    R"(# If the LEDs lie on no grid, remove the lines on it and give one of these. start_deg is the angle of a ring's
# first LED from +x towards +y.
# rings = [{count = 1, radius = "0 mm"}, {count = 8, radius = "9 mm", start_deg = 0, reversed = false}]
# list = "leds.csv"                  # a row for each frame, with columns x_mm and y_mm
)";

struct Found {
  DatasetContents contents;
  ScanDraft scan;
  ImageFiles files;
  ImageFrames images;
  ImageMetadata metadata;
};

Found open_frames(const fs::path& path, const fs::path& output) {
  Found found;
  found.scan = draft_scan(path, output);
  const FoundStack& first = found.scan.first;
  if (is_array_file(first.path)) {
    found.contents = read_array_dataset(first.path, {});
    return found;
  }
  found.files = open_image_files(first.path, {.pattern = first.pattern, .listed = first.listed});
  if (const std::string pattern = found.files.order.likely_pattern; !pattern.empty() && !found.scan.is_tree) {
    found.files = open_image_files(path, {.pattern = pattern});
    found.scan.frames_lines.insert(0, stated_line("pattern", toml_text(pattern), "GUESSED from the names"));
  }
  found.images = frames_of(found.files, {}, found.scan.pages);
  found.contents.info.channels.resize(1);
  found.contents.stacks.push_back({.frames = found.images.frames, .files = {found.files.files}});
  found.contents.notes = found.images.order.notes;
  found.metadata = parse_image_metadata(found.files.first.description);
  if (!found.metadata.axes.empty() && found.scan.pages.empty()) {
    found.contents.notes.push_back(
        fmt::format("{}: is a hyperstack of {}, and all its pages are taken for LEDs; if they are not, say "
                    "how they run with 'axes' in [frames]",
                    path.string(), found.metadata.axes));
  }
  return found;
}

/// By frame, from 0 for darkfield to 1 for brightfield.
std::vector<double> brightness_of(const Found& found, Run& run) {
  const FrameSource& frames = found.contents.stacks[0].frames;
  std::vector<double> means(frames.count);
  run.stage("survey", frames.count);
  parallel_for(
      frames.count,
      [&](int frame) {
        means[frame] = cv::mean(
            make_thumbnail(frames, frame, std::min({frames.size.width, frames.size.height, 32})).means)[0];
        if (found.contents.amplitude) means[frame] = square(means[frame]);
        run.advance();
      },
      run.at_once(8 * frames.frame_bytes()));
  const double floor = std::ranges::min(means);
  const std::vector<double>& exposures = found.images.order.exposures;
  for (int i = 0; i < length(means); ++i)
    means[i] = (means[i] - floor) / (i < length(exposures) ? exposures[i] : 1);
  const double top = std::ranges::max(means) + 1e-30;
  for (double& mean : means) mean = std::clamp(2.5 * mean / top - 0.5, 0.0, 1.0);
  return means;
}

struct GridGuess {
  GridLayout grid;
  double spread;
};

/// Those that gather the bright frames about as well as a disc would, the best first.
std::vector<GridGuess> likely_grids(const std::vector<double>& brightness) {
  const int count = length(brightness);
  std::vector<GridGuess> guesses;
  for (int columns = 2; columns < count; ++columns) {
    const int rows = count / columns;
    if (columns * rows != count || std::max(columns, rows) > 2 * std::min(columns, rows)) continue;
    for (int order = 0; order < length(kOrderNames); ++order) {
      const GridLayout grid{columns, rows, 1, static_cast<LedOrder>(order)};
      guesses.push_back({grid, bright_spread(grid_positions(grid), brightness)});
    }
  }
  std::ranges::stable_sort(guesses, {},
                           [](const GridGuess& guess) { return std::round(1e3 * guess.spread); });
  const double disc = std::accumulate(brightness.begin(), brightness.end(), 0.0) / (2 * kPi);
  const double most = guesses.empty() ? 0 : std::min(1.6 * disc + 0.3, 1.1 * guesses[0].spread);
  std::erase_if(guesses, [&](const GridGuess& guess) { return guess.spread > most; });
  return guesses;
}

/// Names the LED nearest to the middle of the bright ones, if that is clearly not the board's middle.
std::string on_axis_line(const GridLayout& grid, const std::vector<double>& brightness) {
  const BoardPositions positions = grid_positions(grid);
  cv::Vec3d sum(0, 0, 1e-9);
  for (int led = 0; led < length(positions); ++led)
    sum += brightness[led] * cv::Vec3d(positions[led][0], positions[led][1], 1);
  const cv::Vec2d centre(sum[0] / sum[2], sum[1] / sum[2]);
  const auto distance = [&](int led) { return cv::norm(cv::Vec2d(positions[led].data()) - centre); };
  const int nearest = sorted_indices(length(positions), distance)[0];
  if (distance(nearest) + 0.3 >= cv::norm(centre)) return "";
  return stated_line("on_axis", std::to_string(nearest),
                     "GUESSED: the middle of the bright frames, counted from 0");
}

std::string board_lines(const Found& found, Run& run) {
  const std::string pitch = blank_line("pitch", R"("4 mm")");
  const std::vector<double> brightness = brightness_of(found, run);
  if (const auto& cells = found.images.order.cells; !cells.empty()) {
    const auto count = [&](int axis) {
      return std::ranges::max(cells, {}, [&](const auto& cell) { return cell.at(axis); }).at(axis) + 1;
    };
    const GridLayout grid{count(0), count(1), 1};
    std::vector<double> by_place(volume(grid.columns, grid.rows), 0);
    for (int i = 0; i < length(cells); ++i)
      by_place[volume(cells[i][1], grid.columns) + cells[i][0]] = brightness[i];
    return stated_line("grid", fmt::format("[{}, {}]", grid.columns, grid.rows), "from the names") +
           on_axis_line(grid, by_place) + pitch;
  }
  const std::vector<GridGuess> guesses = likely_grids(brightness);
  if (guesses.empty()) {
    return "# No grid gathers the bright frames. The LEDs may lie on rings, or a frame is missing or too "
           "many.\n" +
           blank_line("grid", "[15, 15]") + pitch + kOtherLayouts;
  }
  const GridLayout& grid = guesses[0].grid;
  std::string doubt = "GUESSED from which frames are bright";
  for (const GridGuess& other : guesses) {
    if (other.grid.order != grid.order && other.grid.columns == grid.columns)
      doubt += fmt::format("; \"{}\" fits as well", kOrderNames.at(static_cast<int>(other.grid.order)));
  }
  return stated_line("grid", fmt::format("[{}, {}]", grid.columns, grid.rows),
                     "GUESSED from the count of frames") +
         stated_line("order", toml_text(kOrderNames.at(static_cast<int>(grid.order))), doubt) +
         on_axis_line(grid, brightness) + pitch + kOtherLayouts;
}

std::string optics_lines(const Found& found) {
  const DatasetInfo& info = found.contents.info;
  const auto line = [](const char* key, double value, const char* unit, const char* example) {
    if (value == 0) return blank_line(key, example);
    return stated_line(key,
                       *unit != 0 ? fmt::format("\"{:.6g} {}\"", value, unit) : fmt::format("{:.6g}", value),
                       "from the file");
  };
  const ImageMetadata& noted = found.metadata;
  const double magnification = std::max(noted.magnification, info.magnification);
  const double sample_pixel_um = 1e6 * noted.pixel_m;
  return (found.scan.has_channels
              ? ""
              : line("wavelength", 1e9 * info.channels[0].wavelength_m, "nm", R"("520 nm")")) +
         line("na", std::max(noted.objective_na, info.objective_na), "", "0.1") +
         line("magnification", magnification, "", "4, from sample to camera") +
         line("camera_pixel", std::max(1e6 * info.camera_pixel_m, sample_pixel_um * magnification), "um",
              R"("6.5 um", on the sensor)") +
         (sample_pixel_um > 0
              ? fmt::format("# The file puts a pixel at {:g} um on the sample.\n", sample_pixel_um)
              : "");
}

std::string frames_lines(const Found& found, const fs::path& path, const fs::path& output) {
  const FrameSource& frames = found.contents.stacks[0].frames;
  const ImageFrames& images = found.images;
  std::string lines =
      stated_line("path", path_text(path, output),
                  fmt::format("{} frames of {}x{}", frames.count, frames.size.width, frames.size.height));
  if (images.colour >= 0)
    lines += stated_line("colour", toml_text(std::array{"red", "green", "blue"}.at(images.colour)),
                         "GUESSED: the brightest plane");
  if (!found.files.first.bayer.empty())
    lines += stated_line("bayer", toml_text(found.files.first.bayer), "from the file") +
             blank_line("colour", R"("green", that of the LEDs)");
  if (const std::string ending = lowercase(found.contents.all_files().at(0).extension().string());
      ending == ".jpg" || ending == ".jpeg")
    lines += stated_line("gamma", "2.2", "GUESSED: JPEG is seldom linear");
  return lines + found.scan.frames_lines;
}

}  // namespace

void draft_rig(const fs::path& frames, const fs::path& output, bool overwrite, const Job& job) {
  Run run(job);
  const Found found = open_frames(frames, output);
  found.contents.require_no_input(output);
  require_distinct(found.scan.stage_table, output);
  if (found.scan.is_tree && (is_image_name(output) || is_array_name(output)))
    refuse(output, "could be one of the scan's frames; choose a name like rig.toml for the output");
  OutputFile file(output, overwrite);
  for (const std::string& note : found.contents.notes) run.warn(note);
  const DatasetInfo& info = found.contents.info;
  const std::string board =
      info.led_positions_m.empty()
          ? blank_line("height", R"("70 mm", from the board to the specimen)") + board_lines(found, run)
          : fmt::format("# The file has the places of its {} LEDs.\n", info.led_positions_m.size());
  const std::string text = fmt::format(
      "# Drafted from the frames. Complete each line that says FILL IN and remove its first #, check each "
      "that says\n"
      "# GUESSED, and then run \"arcfpm inspect\" on this file. \"arcfpm rig\" alone writes a file with "
      "every key.\n\n"
      "[optics]\n{}{}\n[leds]\n{}\n[frames]\n{}",
      optics_lines(found), found.scan.tables, board, frames_lines(found, frames, output));
  file.write(text);
  file.commit();
  run.info(fmt::format("wrote {}; complete the lines that say FILL IN, and check those that say GUESSED",
                       output.string()));
}

}  // namespace arcfpm
