#include <opencv2/core.hpp>

#include "arcfpm/patterns.hpp"
#include "io/containers/hdf5.hpp"
#include "io/containers/image_frames.hpp"
#include "io/containers/limits.hpp"
#include "io/datasets/rig_board.hpp"
#include "support/files.hpp"
#include "support/numbers.hpp"
#include "support/text.hpp"

namespace arcfpm {
namespace {

/// What each [[stack]] may say for itself, and otherwise takes from [frames].
struct StackTables {
  const RigTable& stack;
  const RigTable& frames;
  const RigTable& operator[](const std::string& key) const { return stack.has(key) ? stack : frames; }
};

ImageFramesOptions image_options(const StackTables& tables) {
  ImageFramesOptions options{
      .pattern = tables["pattern"].text("pattern").value_or(""),
      .colour = tables["colour"].choice("colour", {"red", "green", "blue"}).value_or(-1)};
  if (tables.frames.has("raw")) {
    const RigTable raw = tables.frames.table("raw", {"rows", "cols", "type", "header_bytes", "big_endian"});
    const auto side = [&](const char* key) {
      return raw.required(raw.integer(key, static_cast<int>(kMinFrameSide), static_cast<int>(kMaxFrameSide)),
                          key, "1080");
    };
    const int type = raw.required(raw.choice("type", {"uint8", "uint16", "float32"}), "type", R"("uint16")");
    options.raw = {{side("cols"), side("rows")},
                   std::array{CV_8U, CV_16U, CV_32F}.at(type),
                   raw.integer("header_bytes", 0, 1 << 30).value_or(0),
                   raw.flag("big_endian").value_or(false)};
  }
  return options;
}

double gamma_of(const RigTable& frames) {
  const double gamma = frames.number("gamma").value_or(1);
  if (!(gamma >= 1 && gamma <= 4))
    frames.complain("gamma", "must be from 1 to 4: the power that undoes the camera's curve, like 2.2");
  return gamma;
}

/// The frames under `key`, with whatever their file says about itself.
DatasetContents open_container(const StackTables& tables, const std::string& key) {
  const fs::path path = tables[key].required(tables[key].file(key), key, R"("frames")");
  const std::string ending = lowercase(path.extension().string());
  const ImageFramesOptions options = image_options(tables);
  DatasetContents contents;
  if (ending == ".mat") {
    contents = read_mat_dataset(path, tables["variable"].text("variable").value_or(""));
  } else if (ending == ".h5" || ending == ".hdf5") {
    contents = read_hdf5_dataset(path);
    if (contents.stacks.size() != 1)
      refuse(path, "holds several stacks; give it to arcfpm directly, without a rig file");
  } else {
    ImageFramesOptions for_key = options;
    if (key != "path") for_key.pattern.clear();
    ImageFrames images = open_image_frames(path, for_key);
    contents = {.info = {.channels = {{}}},
                .stacks = {{images.frames}},
                .files = images.files,
                .notes = images.notes};
  }
  const std::vector<std::string> mosaics{"rggb", "bggr", "grbg", "gbrg"};
  if (const auto mosaic = tables.frames.choice("bayer", mosaics)) {
    if (options.colour < 0)
      tables.frames.complain("bayer", R"(needs the plane to take; add a line like: colour = "green")");
    const int site = static_cast<int>(mosaics[*mosaic].find("rgb"[options.colour]));
    contents.stacks[0].frames = bayer_plane(contents.stacks[0].frames, {site % 2, site / 2});
  }
  contents.amplitude =
      tables.frames.choice("values", {"intensity", "amplitude"}).value_or(contents.amplitude) == 1;
  if (contents.amplitude) contents.stacks[0].frames = squared(contents.stacks[0].frames);
  if (const double gamma = gamma_of(tables.frames); gamma != 1)
    contents.stacks[0].frames = linearised(contents.stacks[0].frames, gamma);
  return contents;
}

cv::Mat1f mean_frame(const FrameSource& frames) {
  cv::Mat1f sum(frames.size, 0.0F);
  for (int i = 0; i < frames.count; ++i)
    cv::add(sum, frames.read(i, frames.area()), sum, cv::noArray(), CV_32F);
  return sum / frames.count;
}

template <class T, class Same>
int index_of(std::vector<T>& list, const T& value, Same same) {
  const auto found = std::ranges::find_if(list, [&](const T& other) { return same(other, value); });
  if (found != list.end()) return static_cast<int>(found - list.begin());
  list.push_back(value);
  return length(list) - 1;
}

/// Returns whether the files hold amplitudes.
bool read_stacks(const RigTable& rig, const RigTable& optics, const RigTable& frames,
                 DatasetContents& contents) {
  std::vector<RigTable> tables = rig.tables(
      "stack", {"path", "pattern", "variable", "colour", "dark", "flat", "wavelength", "name", "stage"});
  if (tables.empty()) tables.push_back(rig.table("stack", {}));
  std::vector<Channel> channels;
  std::vector<std::array<double, 2>> positions;
  std::map<std::pair<int, int>, Stack> stacks;
  const std::array camera_keys{std::pair("dark", &Stack::dark), std::pair("flat", &Stack::flat)};
  std::map<std::string, std::map<int, cv::Mat1f>> camera_frames;
  bool amplitude = false;
  for (const RigTable& table : tables) {
    const StackTables both{table, frames};
    DatasetContents part = open_container(both, "path");
    if (stacks.empty()) contents.info = part.info;
    amplitude = part.amplitude;
    contents.files.insert(contents.files.end(), part.files.begin(), part.files.end());
    contents.notes.insert(contents.notes.end(), part.notes.begin(), part.notes.end());

    const RigTable& with_wavelength = table.has("wavelength") ? table : optics;
    Channel channel{table.text("name").value_or(""), part.info.channels[0].wavelength_m};
    if (with_wavelength.has("wavelength") || channel.wavelength_m == 0) {
      channel.wavelength_m =
          with_wavelength.required(with_wavelength.metres("wavelength"), "wavelength", R"("520 nm")");
    }
    const auto stage = table.items("stage", 2);
    const auto at = stage.empty() ? std::array{0.0, 0.0}
                                  : std::array{*stage[0].metres("stage"), *stage[1].metres("stage")};
    const int channel_index = index_of(channels, channel, [](const Channel& a, const Channel& b) {
      return std::abs(a.wavelength_m - b.wavelength_m) < 1e-12;
    });
    Stack& stack = part.stacks[0];
    for (const auto& [key, member] : camera_keys) {
      if (!both[key].has(key) || camera_frames[key].contains(channel_index)) continue;
      const DatasetContents taken = open_container(both, key);
      contents.files.insert(contents.files.end(), taken.files.begin(), taken.files.end());
      camera_frames[key][channel_index] = mean_frame(taken.stacks[0].frames);
    }
    if (!stacks.emplace(std::pair(index_of(positions, at, std::equal_to()), channel_index), stack).second) {
      table.complain(
          "path",
          "is a second stack for one wavelength and stage position; give each its 'wavelength' or 'stage'");
    }
  }
  if (stacks.size() != channels.size() * positions.size())
    rig.complain("stack", "must give every wavelength at every stage position");
  for (const auto& [key, member] : camera_keys) {
    if (camera_frames[key].empty()) continue;
    if (camera_frames[key].size() != channels.size())
      rig.complain("stack", fmt::format("must give '{}' for every wavelength or for none", key));
    for (auto& [at, stack] : stacks) stack.*member = camera_frames[key][at.second];
  }
  contents.info.channels = channels;
  contents.info.stage_positions_m = positions;
  for (auto& [key, stack] : stacks) contents.stacks.push_back(std::move(stack));
  return amplitude;
}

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

toml::table parse_toml(const fs::path& path) {
  const std::string text = read_text(path);
  try {
    return toml::parse(text);
  } catch (const toml::parse_error& error) {
    refuse(path,
           "line {}: this is neither HDF5 nor a valid rig file ({}). Put text and lengths in plain "
           "\"quotes\", and use a decimal point",
           error.source().begin.line, error.description());
  }
}

RigTable rig_table(const toml::table& document, const fs::path& path) {
  return {&document, path, "", {"optics", "leds", "patterns", "frames", "stack"}};
}

RigTable optics_table(const RigTable& rig) {
  return rig.table("optics",
                   {"wavelength", "na", "magnification", "camera_pixel", "slide_thickness", "slide_index"});
}

}  // namespace

DatasetInfo read_board(const fs::path& path) {
  if (lowercase(path.extension().string()) != ".toml") return Dataset::open(path).info();
  const toml::table document = parse_toml(path);
  const RigTable rig = rig_table(document, path);
  const RigTable optics = optics_table(rig);
  // The frames' file may hold the rest.
  if (!optics.has("na") || !rig.has("leds")) return Dataset::open(path).info();
  DatasetContents contents{.path = path, .info = {.objective_na = *optics.number("na")}};
  apply_board(rig, contents, false);
  validate_board(contents.info, path);
  return contents.info;
}

DatasetContents read_rig(const fs::path& path) {
  const toml::table document = parse_toml(path);
  const RigTable rig = rig_table(document, path);
  const RigTable optics = optics_table(rig);
  const RigTable frames =
      rig.table("frames", {"path", "pattern", "values", "variable", "colour", "bayer", "raw", "dark", "flat",
                           "gamma", "dark_level", "saturation_level", "exposures"});
  DatasetContents contents{.path = path, .files = {path}};
  const bool amplitude = read_stacks(rig, optics, frames, contents);
  DatasetInfo& info = contents.info;
  read_optics(optics, info);
  if (frames.has("bayer")) info.camera_pixel_m *= 2;
  apply_board(rig, contents, true);
  const auto intensity = [&](double level) {
    const double value = amplitude ? square(level) : level;
    return gamma_of(frames) == 1 ? value : std::pow(std::max(0.0, value), gamma_of(frames));
  };
  if (const auto level = frames.number("dark_level")) info.dark_level = intensity(*level);
  if (const auto level = frames.number("saturation_level")) info.saturation_level = intensity(*level);
  if (frames.has("exposures")) info.exposures.clear();
  for (const RigTable& item : frames.items("exposures")) info.exposures.push_back(*item.number("exposures"));
  return contents;
}

}  // namespace arcfpm
