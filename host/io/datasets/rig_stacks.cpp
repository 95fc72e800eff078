#include "io/datasets/rig_stacks.hpp"

#include "io/containers/image_frames.hpp"
#include "io/containers/image_metadata.hpp"
#include "io/containers/limits.hpp"
#include "support/files.hpp"
#include "support/numbers.hpp"
#include "support/text.hpp"

namespace arcfpm {
namespace {

/// Far below any stage's step, and far above what units round a position by.
constexpr double kSamePlaceM = 1e-9;
constexpr const char* kWavelengthExample = R"("520 nm")";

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
                   sample_type(std::array{CV_8U, CV_16U, CV_32F}.at(type)),
                   raw.integer("header_bytes", 0, 1 << 30).value_or(0)};
    options.raw->type.swapped = needs_swap(raw.flag("big_endian").value_or(false));
  }
  return options;
}

double gamma_of(const RigTable& frames) {
  const double gamma = frames.number("gamma").value_or(1);
  if (!(gamma >= 1 && gamma <= 4))
    frames.complain("gamma", "must be from 1 to 4: the power that undoes the camera's curve, like 2.2");
  return gamma;
}

struct Container {
  DatasetContents contents;
  StoredFrames stored = StoredFrames();
  /// The plane that was taken, or -1.
  int colour = -1;
};

ArrayChoice array_choice(const StackTables& tables, const std::string& key) {
  ArrayChoice choice{tables["variable"].text("variable").value_or("")};
  if (const auto axis = tables.frames.choice("frame_axis", {"first", "last"}))
    choice.axis = static_cast<FrameAxis>(*axis);
  if (key == "path") return choice;
  const std::string own = key + "_variable";
  if (!tables[own].has(own) && tables[key].file(key) == tables["path"].file("path"))
    tables[key].complain(
        key, fmt::format("is the frames' own file; name its array with a line like: {} = \"{}\"", own, key));
  choice.variable = tables[own].text(own).value_or(choice.variable);
  return choice;
}

void take_bayer_plane(const RigTable& frames, const ImageFrames& images, int colour, Container& container) {
  const std::string& stored = images.bayer;
  container.stored.black_level =
      std::accumulate(images.black_levels.begin(), images.black_levels.end(), 0.0) / 4;
  const std::vector<std::string> mosaics{"rggb", "bggr", "grbg", "gbrg"};
  const auto stated = frames.choice("bayer", mosaics);
  const std::string mosaic = stated ? mosaics[*stated] : stored;
  if (mosaic.empty()) return;
  if (colour < 0)
    return frames.note_missing("colour", R"("green" (the plane to take from the Bayer mosaic))");
  if (!stored.empty() && stored != mosaic)
    container.contents.notes.push_back(
        fmt::format("{}: its mosaic is {}, but 'bayer' says {}, and that is followed",
                    container.contents.files[0].string(), stored, mosaic));
  const auto site = static_cast<int>(std::min<std::size_t>(3, mosaic.find("rgb"[colour])));
  container.contents.stacks[0].frames =
      bayer_plane(container.contents.stacks[0].frames, {site % 2, site / 2});
  container.stored.mosaic = true;
  container.stored.black_level = images.black_levels.at(site);
}

/// The frames under `key`, with whatever their file says about itself.
Container open_container(const StackTables& tables, const std::string& key,
                         const ImageFramesOptions& options) {
  const fs::path path = *tables[key].file(key);
  if (std::error_code ignored; !options.names.empty() && !fs::is_directory(path, ignored))
    tables[key].complain(
        key, "must be a folder, since the LED list has a column 'file'; correct it or remove that column");
  Container container;
  DatasetContents& contents = container.contents;
  ImageFrames images;
  if (is_array_file(path)) {
    contents = read_array_dataset(path, array_choice(tables, key));
    if (contents.stacks.size() != 1)
      refuse(path, "holds several stacks; give it to arcfpm directly, without a rig file");
  } else {
    images = open_image_frames(path, options);
    contents.info.channels.resize(1);
    contents.stacks.emplace_back().frames = images.frames;
    contents.files = images.files;
    contents.notes = images.order.notes;
    contents.axes = parse_image_metadata(images.description).axes;
    container.stored.order = std::move(images.order);
    container.colour = images.colour;
  }
  take_bayer_plane(tables.frames, images, options.colour, container);
  FrameSource& frames = contents.stacks[0].frames;
  container.stored.amplitude =
      tables.frames.choice("values", {"intensity", "amplitude"}).value_or(contents.amplitude) == 1;
  container.stored.gamma = gamma_of(tables.frames);
  if (container.stored.amplitude) frames = squared(frames);
  if (container.stored.gamma != 1) frames = linearised(frames, container.stored.gamma);
  return container;
}

template <class T, class Same>
int index_of(std::vector<T>& list, const T& value, Same same) {
  const auto found = std::ranges::find_if(list, [&](const T& other) { return same(other, value); });
  if (found != list.end()) return static_cast<int>(found - list.begin());
  list.push_back(value);
  return length(list) - 1;
}

class StackReader {
 public:
  StackReader(const RigTable& optics, const RigTable& frames, const std::vector<std::string>& names,
              DatasetContents& contents)
      : optics_(optics), frames_(frames), names_(names), contents_(contents) {}

  void add(const RigTable& table) {
    const StackTables both{table, frames_};
    const RigTable& with_wavelength = table.has("wavelength") ? table : optics_;
    const auto stated = with_wavelength.metres("wavelength");
    if (!both["path"].has("path")) {
      frames_.note_missing("path", R"("frames")");
      static_cast<void>(with_wavelength.required(stated, "wavelength", kWavelengthExample));
      return;
    }
    ImageFramesOptions options = image_options(both);
    options.names = names_;
    // The brightest plane is chosen once for a wavelength, and not again in a field of another stain.
    if (options.colour < 0 && stated && colours_.contains(*stated)) options.colour = colours_[*stated];
    Container part = open_container(both, "path", options);
    options.colour = std::max(options.colour, part.colour);
    if (stated && part.colour >= 0) colours_.emplace(*stated, part.colour);
    if (stacks_.empty()) {
      contents_.info = part.contents.info;
      contents_.axes = part.contents.axes;
      stored = part.stored;
    }
    if (part.stored.black_level != stored.black_level) stored.black_level = 0;
    adopt(part.contents);
    const double own_m = part.contents.info.channels[0].wavelength_m;
    const double wavelength_m =
        stated || own_m == 0 ? with_wavelength.required(stated, "wavelength", kWavelengthExample) : own_m;
    const int channel = index_of(
        channels_, {table.text("name").value_or(""), wavelength_m},
        [](const Channel& a, const Channel& b) { return std::abs(a.wavelength_m - b.wavelength_m) < 1e-12; });
    require_count(contents_.path, "channels or more", length(channels_), kMaxChannels);
    require_like_the_first(table, part.stored, channel);
    StackSource& stack = part.contents.stacks[0];
    stack.where = *both["path"].text("path");
    if (const auto pattern = table.text("pattern")) stack.where += "/" + *pattern;
    if (const auto variable = table.text("variable")) stack.where += ":" + *variable;
    stack.files = std::move(part.contents.files);
    for (const auto& [key, member] : kKeys) {
      if (both[key].has(key)) stack.*member = camera_frames(both, key, options);
    }
    if (!stacks_.emplace(std::pair(position_of(table), channel), stack).second) {
      table.complain(
          "path",
          "is a second stack for one wavelength and stage position; give each its 'wavelength' or 'stage'");
    }
  }

  void finish(const RigTable& rig) {
    if (stacks_.size() != channels_.size() * positions_.size())
      rig.complain("stack", "must give every wavelength at every stage position");
    for (const auto& [key, member] : kKeys) {
      // A stack without its own takes the first of its wavelength.
      std::map<int, CameraFrames> firsts;
      for (const auto& [at, stack] : stacks_) {
        if (stack.*member) firsts.emplace(at.second, stack.*member);
      }
      if (!firsts.empty() && firsts.size() != channels_.size())
        rig.complain("stack", fmt::format("must give '{}' for every wavelength or for none", key));
      for (auto& [at, stack] : stacks_) {
        if (!(stack.*member)) stack.*member = firsts[at.second];
        std::ranges::copy(camera_files_[stack.*member], std::back_inserter(stack.files));
      }
    }
    contents_.info.channels = channels_;
    contents_.info.stage_positions_m = positions_;
    for (auto& [key, stack] : stacks_) contents_.stacks.push_back(std::move(stack));
  }

  StoredFrames stored;

 private:
  static constexpr std::array kKeys{std::pair("dark", &StackSource::dark),
                                    std::pair("flat", &StackSource::flat)};

  void adopt(const DatasetContents& part) {
    contents_.files.insert(contents_.files.end(), part.files.begin(), part.files.end());
    contents_.notes.insert(contents_.notes.end(), part.notes.begin(), part.notes.end());
  }

  int position_of(const RigTable& table) {
    const auto stage = table.items("stage", 2);
    const auto at = stage.empty() ? std::array{0.0, 0.0}
                                  : std::array{*stage[0].metres("stage"), *stage[1].metres("stage")};
    const int position = index_of(positions_, at, [](const auto& a, const auto& b) {
      return std::max(std::abs(a[0] - b[0]), std::abs(a[1] - b[1])) < kSamePlaceM;
    });
    require_count(contents_.path, "stage positions or more", length(positions_), kMaxPositions);
    return position;
  }

  /// All stacks share one board and one list of exposures, which each wavelength may scale.
  void require_like_the_first(const RigTable& table, const StoredFrames& own, int channel) {
    const std::vector<double>& first = stored.order.exposures;
    const std::vector<double>& exposures = own.order.exposures;
    bool alike = own.order.cells == stored.order.cells && own.mosaic == stored.mosaic &&
                 exposures.size() == first.size();
    for (int i = 0; alike && i < length(first); ++i) {
      const double expected = first[i] * scales_.emplace(channel, exposures[0] / first[0]).first->second;
      alike = !(std::abs(exposures[i] - expected) > 1e-6 * expected);
    }
    if (!alike)
      table.complain(
          "path",
          "has other LEDs, exposures or a colour mosaic than the first stack; give it a rig file of its own");
  }

  /// In the frames' own colour plane. Stacks that name the same files share it.
  CameraFrames camera_frames(const StackTables& tables, const std::string& key, ImageFramesOptions options) {
    options.pattern.clear();
    options.names.clear();
    const fs::path path = *tables[key].file(key);
    CameraFrames& shared =
        camera_frames_[{path, is_array_name(path) ? array_choice(tables, key).variable : "", options.colour}];
    if (shared) return shared;
    Container taken = open_container(tables, key, options);
    // Their order does not matter.
    taken.contents.notes.clear();
    adopt(taken.contents);
    const FrameSource& frames = taken.contents.stacks[0].frames;
    shared =
        std::make_shared<FrameSource>(stored.amplitude && !taken.stored.amplitude ? squared(frames) : frames);
    camera_files_[shared] = taken.contents.files;
    return shared;
  }

  const RigTable &optics_, &frames_;
  const std::vector<std::string>& names_;
  DatasetContents& contents_;
  std::vector<Channel> channels_;
  std::vector<std::array<double, 2>> positions_;
  /// By position and channel.
  std::map<std::pair<int, int>, StackSource> stacks_;
  /// By wavelength, and by channel.
  std::map<double, int> colours_;
  std::map<int, double> scales_;
  std::map<std::tuple<fs::path, std::string, int>, CameraFrames> camera_frames_;
  std::map<CameraFrames, std::vector<fs::path>> camera_files_;
};

}  // namespace

std::vector<RigTable> stack_tables(const RigTable& rig) {
  std::vector<RigTable> tables =
      rig.tables("stack", {"path", "pattern", "variable", "colour", "dark", "flat", "dark_variable",
                           "flat_variable", "wavelength", "name", "stage"});
  if (tables.empty()) tables.push_back(rig.table("stack", {}));
  return tables;
}

StoredFrames read_stacks(const RigTable& rig, const RigTable& optics, const RigTable& frames,
                         const std::vector<std::string>& names, DatasetContents& contents) {
  StackReader reader(optics, frames, names, contents);
  for (const RigTable& table : stack_tables(rig)) reader.add(table);
  reader.finish(rig);
  return reader.stored;
}

}  // namespace arcfpm
