#include "io/datasets/rig_file.hpp"

#include "arcfpm/patterns.hpp"
#include "io/datasets/identifiers.hpp"
#include "support/fail.hpp"
#include "support/files.hpp"
#include "support/numbers.hpp"
#include "support/option_table.hpp"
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
  for (const auto& [name, table] : channel_tables(rig)) tables.push_back(table);
  for (const RigTable& table : tables) {
    for (const char* key : {"path", "dark", "flat", "stage"}) {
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
  for (const fs::path& input : contents.all_files()) {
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

RigFile::RigFile(const fs::path& path) : document_(parse_toml(path)), rig_(rig_table(document_, path)) {}

void RigFile::read_tables() {
  static_cast<void>(optics_table(rig_));
  board_.emplace(rig_);
  stacks_.emplace(rig_, board_->files());
  if (stack_tables(rig_).empty()) planner_.emplace(rig_, board_->files());
}

ScanPlan RigFile::plan(bool is_growing) const {
  return planner_ ? planner_->plan(is_growing) : plan_listed_stacks(rig_);
}

void RigFile::describe(const StoredFrames& stored, DatasetContents& contents) const {
  const RigTable optics = optics_table(rig_);
  const RigTable frames = frames_table(rig_);
  if (contents.stacks.empty() && planner_ && !rig_.has("channels"))
    static_cast<void>(optics.required(optics.metres("wavelength"), "wavelength", kWavelengthExample));
  if (planner_ && !planner_->stage_file().empty()) contents.files.push_back(planner_->stage_file());
  DatasetInfo& info = contents.info;
  read_optics(optics, info);
  const RigTable identifiers = rig_.table("identifiers", identifier_names());
  for_each_identifier(info.identifiers, [&](const char* key, std::string& text, const char* /*help*/) {
    text = identifiers.text(key).value_or(text);
  });
  validate(info.identifiers, rig_.path());
  if (stored.mosaic) info.camera_pixel_m *= 2;
  if (!stored.order.exposures.empty()) info.exposures = stored.order.exposures;
  board_->apply(contents, stored.order.cells, true);
  const auto intensity = [&](double level) {
    return linearised(stored.amplitude ? square(level) : level, stored.gamma);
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

DatasetContents RigFile::read() {
  DatasetContents contents(rig_.path());
  rig_.read_complete([&] {
    read_tables();
    const ScanPlan found = plan(false);
    contents.notes = found.notes;
    const bool has_frames = frames_table(rig_).has("path") ||
                            (!planner_ && std::ranges::all_of(stack_tables(rig_), [](const RigTable& table) {
                              return table.has("path");
                            }));
    for (int position = 0; has_frames && position < length(found.fields); ++position)
      open_field(found, position, contents);
    describe(stacks_->stored, contents);
  });
  return contents;
}

void RigFile::check() {
  rig_.read_complete([&] {
    read_tables();
    if (!planner_) static_cast<void>(plan(true));
    std::vector<RigTable> tables = stack_tables(rig_);
    tables.push_back(frames_table(rig_));
    // Such files may hold the rest of the description.
    if (std::ranges::any_of(tables, [](const RigTable& table) {
          return is_array_name(table.text("path").value_or("")) ||
                 is_array_name(table.text("pattern").value_or(""));
        }))
      return;
    DatasetContents contents(rig_.path());
    describe({}, contents);
  });
}

DatasetContents RigFile::begin_with(const ScanPlan& plan, int position) {
  DatasetContents contents(rig_.path());
  stacks_.emplace(rig_, board_->files());
  rig_.read_complete([&] {
    open_field(plan, position, contents);
    describe(stacks_->stored, contents);
  });
  const cv::Size size = contents.stack(0, position).frames.size;
  contents.info.rows = size.height;
  contents.info.cols = size.width;
  return contents;
}

DatasetContents read_rig(const fs::path& path) { return RigFile(path).read(); }

}  // namespace arcfpm
