#include "frames/scan_draft.hpp"

#include "frames/draft_lines.hpp"
#include "io/containers/limits.hpp"
#include "io/containers/tree_pattern.hpp"
#include "io/datasets/dataset_contents.hpp"
#include "io/datasets/page_choice.hpp"
#include "io/datasets/stage_table.hpp"
#include "support/numbers.hpp"
#include "support/text.hpp"

namespace arcfpm {
namespace {

struct Tree {
  /// Relative to its root.
  std::vector<std::string> frames;
  /// The nearest to the root first.
  std::vector<fs::path> tables;
};

void add_folder(const fs::path& root, const std::string& folder, Tree& tree) {
  constexpr int kMostDepth = 3;
  std::vector<std::string> frames;
  std::vector<std::string> folders;
  std::error_code error;
  for (fs::directory_iterator entry(root / folder, error), end; !error && entry != end;
       entry.increment(error)) {
    const std::string name = entry->path().filename().string();
    const std::string lower = lowercase(name);
    if (name.starts_with('.') || lower.starts_with("dark") || lower.starts_with("flat")) continue;
    if (std::error_code ignored; entry->is_directory(ignored)) {
      folders.push_back(name);
    } else if (is_image_name(name) || is_array_name(name)) {
      frames.push_back(name);
    } else if ((lower.ends_with(".csv") || lower.ends_with(".tsv")) &&
               lower.find("led") == std::string::npos) {
      tree.tables.push_back(entry->path());
    }
  }
  drop_continuations(root / folder, frames);
  for (const std::string& name : frames) tree.frames.push_back(folder + name);
  if (length(tree.frames) > 2 * kMaxPages)
    refuse(root, "holds too many files for one slide; name the folder of one");
  std::ranges::sort(folders, natural_less);
  for (const std::string& name : folders) {
    if (std::ranges::count(folder, '/') < kMostDepth) add_folder(root, folder + name + "/", tree);
  }
}

struct FoundTable {
  fs::path path;
  int rows = 0;
  bool has_unit = true;
};

std::vector<FoundTable> stage_tables(const std::vector<fs::path>& files) {
  std::vector<FoundTable> tables;
  for (const fs::path& file : files) {
    for (const std::optional<double> unit : {std::optional<double>(), std::optional(1.0)}) {
      try {
        tables.push_back({file, length(parse_stage_table(read_text(file), file, unit).places_m), !unit});
        break;
      } catch (const InputError&) {  // NOLINT(bugprone-empty-catch): it is a table of something else
      }
    }
  }
  return tables;
}

std::string channel_lines(const std::vector<Channel>& channels) {
  std::string lines = "\n[channels]\n";
  for (int i = 0; i < length(channels); ++i) {
    const std::string name = channels[i].name.empty() ? fmt::format("channel{}", i) : channels[i].name;
    const std::string key = std::ranges::all_of(name, [](unsigned char c) { return std::isalnum(c) != 0; })
                                ? name
                                : toml_text(name);
    const double nanometres =
        channels[i].wavelength_m > 0 ? 1e9 * channels[i].wavelength_m : likely_wavelength_nm(name);
    lines += nanometres == 0 ? blank_line(key, R"("520 nm")")
                             : stated_line(key, fmt::format("\"{:g} nm\"", nanometres),
                                           channels[i].wavelength_m > 0
                                               ? "from the file"
                                               : "GUESSED from the name; see the LEDs' data sheet");
  }
  return lines;
}

void draft_stage(const std::vector<FoundTable>& tables, int fields, bool is_in_files, const fs::path& output,
                 ScanDraft& draft) {
  // Squid measures the places again beside the frames, which comes later.
  const auto table =
      std::find_if(tables.rbegin(), tables.rend(), [&](const FoundTable& one) { return one.rows == fields; });
  if (table != tables.rend()) {
    draft.stage_table = table->path;
    draft.frames_lines += stated_line("stage", path_text(table->path, output),
                                      fmt::format("has a row for each of the {} fields", fields));
    if (!table->has_unit) draft.frames_lines += blank_line("stage_unit", R"("mm")");
  } else if (is_in_files) {
    draft.frames_lines +=
        fmt::format("# The files give the stage's place for each of the {} fields.\n", fields);
  } else {
    draft.frames_lines +=
        blank_line("stage",
                   fmt::format(R"("stage.csv", with columns x_mm and y_mm for the {} fields)", fields)) +
        "# Or else, for fields on a raster:\n# [fields]\n# grid = [20, 15]\n# step = [\"1.2 mm\", \"0.9 "
        "mm\"]\n# order = \"snake\"\n";
  }
}

}  // namespace

ScanDraft draft_scan(const fs::path& path, const fs::path& output) {
  ScanDraft draft{.first = FoundStack{.path = path}};
  Tree tree;
  std::error_code ignored;
  if (fs::is_directory(path, ignored) && conversion_advice(path).empty()) add_folder(path, "", tree);
  std::ranges::sort(tree.frames, natural_less);
  const std::vector<FoundTable> tables = stage_tables(tree.tables);
  // A list of LEDs has a row for each file.
  const TreePattern guess =
      guess_tree_pattern(tree.frames, std::ranges::any_of(tables, [&](const FoundTable& table) {
                           return table.rows > 1 && 4 * table.rows <= length(tree.frames);
                         }));
  std::vector<Channel> channels;
  std::vector<std::string> labels;
  for (const std::string& name : guess.channels) {
    channels.push_back({name});
    labels.push_back(plain_label(name));
  }
  FoundStacks found = guess.pattern.empty() ? FoundStacks() : find_stacks(path, guess.pattern, labels);
  int fields = length(found);
  if (!found.empty()) {
    draft.is_tree = true;
    draft.first = found.begin()->second.begin()->second;
    draft.frames_lines = stated_line("pattern", toml_text(guess.pattern), "GUESSED from the names");
  }
  bool is_in_files = has_field(guess.pattern, kXField);
  if (is_in_files) draft.frames_lines += blank_line("stage_unit", R"("um", that of {x} and {y})");
  if (!is_array_file(draft.first.path)) {
    const ImageFiles files =
        open_image_files(draft.first.path, {.pattern = draft.first.pattern, .listed = draft.first.listed});
    is_in_files = is_in_files || stated_place(files.files[0]);
    const PageLayout layout =
        files.pictures->count() > files.files.size() ? read_page_layout(files.files) : PageLayout();
    const bool has_positions = fields < 2 && layout.positions.size() > 1;
    // Channels are LEDs if nothing else can be.
    const bool has_channels = channels.empty() && layout.channels.size() > 1 &&
                              length(layout.channels) <= kMaxChannels &&
                              layout.pages.size() >= 4 * layout.channels.size() * layout.positions.size();
    for (const auto& [number, channel] : has_channels ? layout.channels : std::map<int, Channel>())
      channels.push_back(channel);
    if (has_positions) fields = length(layout.positions);
    if (has_positions || has_channels)
      draft.pages = pages_by_position(
                        layout, has_channels ? std::optional(layout.channels.begin()->first) : std::nullopt)
                        .begin()
                        ->second;
  }
  if (fields > 1) draft_stage(tables, fields, is_in_files, output, draft);
  draft.has_channels = !channels.empty();
  if (draft.has_channels) draft.tables = channel_lines(channels);
  return draft;
}

}  // namespace arcfpm
