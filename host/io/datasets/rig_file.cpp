#include "arcfpm/patterns.hpp"
#include "io/datasets/rig_board.hpp"
#include "io/datasets/rig_stacks.hpp"
#include "support/fail.hpp"
#include "support/files.hpp"
#include "support/numbers.hpp"
#include "support/text.hpp"

namespace arcfpm {
namespace {

void read_optics(const RigTable& optics, DatasetInfo& info) {
  const auto apply = [&](double& value, const char* key, const std::optional<double>& stated,
                         const char* example) {
    if (stated || value == 0) value = optics.required(stated, key, example);
  };
  apply(info.objective_na, "na", optics.number("na"), "0.1");
  apply(info.magnification, "magnification", optics.number("magnification"), "4");
  apply(info.camera_pixel_m, "camera_pixel", optics.metres("camera_pixel"), R"("6.5 um")");
  info.slide_thickness_m = optics.metres("slide_thickness").value_or(info.slide_thickness_m);
  info.slide_index = optics.number("slide_index").value_or(info.slide_index);
}

RigTable rig_table(const toml::table& document, const fs::path& path) {
  return {&document, path, "", {"optics", "leds", "patterns", "frames", "stack"}};
}

RigTable optics_table(const RigTable& rig) {
  return rig.table("optics",
                   {"wavelength", "na", "magnification", "camera_pixel", "slide_thickness", "slide_index"});
}

RigTable frames_table(const RigTable& rig) {
  return rig.table("frames", {"path", "pattern", "values", "variable", "colour", "bayer", "raw", "dark",
                              "flat", "gamma", "dark_level", "saturation_level", "exposures", "frame_axis",
                              "dark_variable", "flat_variable"});
}

void read_tables(const RigTable& rig, DatasetContents& contents) {
  const RigTable optics = optics_table(rig);
  const RigTable frames = frames_table(rig);
  const RigBoard board(rig);
  const StoredFrames stored = read_stacks(rig, optics, frames, board.files(), contents);
  DatasetInfo& info = contents.info;
  read_optics(optics, info);
  if (stored.mosaic) info.camera_pixel_m *= 2;
  if (!stored.order.exposures.empty()) info.exposures = stored.order.exposures;
  board.apply(contents, stored.order.cells, true);
  const auto intensity = [&](double level) {
    const double value = stored.amplitude ? square(level) : level;
    return stored.gamma == 1 ? value : std::pow(std::max(0.0, value), stored.gamma);
  };
  if (stored.black_level > 0) info.dark_level = intensity(stored.black_level);
  if (const auto level = frames.number("dark_level")) info.dark_level = intensity(*level);
  if (const auto level = frames.number("saturation_level")) info.saturation_level = intensity(*level);
  if (frames.has("exposures")) info.exposures.clear();
  for (const RigTable& item : frames.items("exposures")) info.exposures.push_back(*item.number("exposures"));
  if (!info.exposures.empty())
    std::erase_if(contents.notes,
                  [](const std::string& note) { return note.find(kExposuresInNames) != std::string::npos; });
}

/// Its files include the frames and their folders, which need not exist.
DatasetContents board_of(const fs::path& path) {
  if (lowercase(path.extension().string()) != ".toml") return Dataset::open(path).contents();
  const toml::table document = parse_toml(path);
  const RigTable rig = rig_table(document, path);
  const RigTable optics = optics_table(rig);
  // The frames' file may hold the rest.
  if (!optics.has("na") || !rig.has("leds")) return Dataset::open(path).contents();
  DatasetContents contents(path);
  contents.info.objective_na = *optics.number("na");
  rig.read_complete([&] { RigBoard(rig).apply(contents, {}, false); });
  validate_board(contents.info, path);
  std::vector<RigTable> tables = stack_tables(rig);
  tables.push_back(frames_table(rig));
  for (const RigTable& table : tables) {
    for (const char* key : {"path", "dark", "flat"}) {
      try {
        if (table.has(key)) contents.files.push_back(*table.file(key));
      } catch (const InputError&) {  // NOLINT(bugprone-empty-catch): a path that is not settled names no file
      }
    }
  }
  return contents;
}

}  // namespace

DatasetInfo read_board(const fs::path& path) { return board_of(path).info; }

Patterns write_proposed_patterns(const fs::path& board, int count, const fs::path& output, bool overwrite) {
  const DatasetContents contents = board_of(board);
  for (const fs::path& input : contents.files) {
    require_distinct(input, output);
    if (std::error_code ignored; fs::exists(output, ignored) &&
                                 fs::equivalent(input, fs::absolute(output).parent_path(), ignored) &&
                                 lowercase(output.extension().string()) != ".csv")
      refuse(output, "lies among the frames; choose another name for the output");
  }
  Patterns patterns = propose_patterns(contents.info, count);
  write_patterns(output, patterns, overwrite);
  return patterns;
}

DatasetContents read_rig(const fs::path& path) {
  const toml::table document = parse_toml(path);
  const RigTable rig = rig_table(document, path);
  DatasetContents contents(path);
  rig.read_complete([&] { read_tables(rig, contents); });
  return contents;
}

}  // namespace arcfpm
