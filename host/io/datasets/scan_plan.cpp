#include "io/datasets/scan_plan.hpp"

#include "io/containers/limits.hpp"
#include "io/datasets/page_choice.hpp"
#include "io/datasets/rig_board.hpp"
#include "io/datasets/units.hpp"
#include "support/files.hpp"
#include "support/numbers.hpp"
#include "support/text.hpp"

namespace arcfpm {
namespace {

bool names_positions(const std::string& pattern) {
  return has_field(pattern, kPositionField) || has_field(pattern, kXField);
}

std::string some_names(const std::vector<PlannedField>& fields) {
  std::vector<std::string> names;
  for (const PlannedField& field : fields) {
    if (names.size() < 6 && !field.name.empty()) names.push_back("'" + field.name + "'");
  }
  return names.empty()
             ? ""
             : fmt::format(" ({}{})", fmt::join(names, ", "), fields.size() > names.size() ? ", ..." : "");
}

/// Of a stack that was found.
fs::path first_file(const PlannedStack& stack) {
  return stack.files                     ? stack.files->files[0]
         : stack.found.listed.size() > 0 ? stack.found.path / stack.found.listed[0]
                                         : stack.found.path;
}

}  // namespace

ScanPlanner::ScanPlanner(const RigTable& rig, std::vector<std::string> names)
    : frames_(frames_table(rig)), names_(std::move(names)), pattern_(frames_.text("pattern").value_or("")) {
  if (!frames_.has("path")) frames_.note_missing("path", R"("frames")");
  if (names_positions(pattern_) || has_field(pattern_, kChannelField))
    std::ranges::replace(pattern_, '\\', '/');
  if (const std::string path = frames_.text("path").value_or("");
      names_positions(path) || has_field(path, kChannelField))
    frames_.complain("path", "must be the folder that holds the whole scan; put the rest in 'pattern'");
  if (frames_.has("stage_unit")) {
    stage_unit_m_ = parse_unit(*frames_.text("stage_unit"));
    if (!stage_unit_m_) frames_.complain("stage_unit", "must be m, cm, mm, um or nm");
  }
  if (has_field(pattern_, kXField) != has_field(pattern_, kYField))
    frames_.complain("pattern", "needs both {x} and {y}, or neither");
  if (has_field(pattern_, kXField) && !stage_unit_m_)
    frames_.note_missing("stage_unit", R"("um" (that of {x} and {y}))");
  read_channels(rig);
  read_fields(rig);
  read_axes();
}

void ScanPlanner::read_channels(const RigTable& rig) {
  for (const auto& [name, table] : channel_tables(rig)) {
    const Channel channel{name, table.required(table.metres("wavelength"), "wavelength", kWavelengthExample)};
    for (const Channel& other : channels_) {
      if (plain_label(other.name) == plain_label(name) || other.wavelength_m == channel.wavelength_m)
        table.complain(
            "wavelength",
            fmt::format("of '{}' repeats the name or the wavelength of '{}'; correct it", name, other.name));
    }
    if (plain_label(name).empty()) table.complain("wavelength", "needs a name");
    channels_.push_back(channel);
    tables_.push_back(std::make_shared<const RigTable>(table));
    require_count(rig.path(), "channels or more", length(channels_), kMaxChannels);
  }
  const bool are_named = has_field(pattern_, kChannelField);
  has_paged_channels_ = !are_named && !std::ranges::all_of(tables_, [](const auto& table) {
    return table->has("colour") || table->has("variable");
  });
  if (!channels_.empty()) return;
  if (are_named)
    frames_.complain(
        "pattern",
        R"(has {channel}, so [channels] must list what it stands for, with lines like: red = "630 nm")");
  channels_.push_back({"", optics_table(rig).metres("wavelength").value_or(0)});
  tables_.push_back(std::make_shared<const RigTable>(nullptr, rig.path(), "", std::vector<std::string>()));
}

void ScanPlanner::read_fields(const RigTable& rig) {
  constexpr int kMost = static_cast<int>(kMaxPositions);
  const RigTable fields = rig.table("fields", {"grid", "step", "order", "steps", "count"});
  count_ = fields.integer("count", 1, kMost).value_or(0);
  if (frames_.is_list("stage"))
    frames_.complain("stage", R"(must name a table of positions, like "stage.csv")");
  if (rig.has("fields") && !stage_file().empty())
    frames_.complain("stage", "and [fields] both give the fields; keep one");
  if (!fields.has("grid")) {
    if (rig.has("fields") && (count_ == 0 || fields.has("step"))) fields.note_missing("grid", "[20, 15]");
    return;
  }
  if (count_ > 0) fields.complain("count", "has no use beside 'grid'; remove it");
  const auto sides = fields.items("grid", 2);
  GridLayout grid{*sides[0].integer("grid", 1, kMost), *sides[1].integer("grid", 1, kMost), 1};
  require_count(rig.path(), "stage positions", grid.columns * grid.rows, kMaxPositions);
  read_grid_order(fields, grid);
  const std::vector<RigTable> steps =
      fields.is_list("step") ? fields.items("step", 2) : std::vector{fields, fields};
  const auto step = [&](int axis) {
    const double metres = fields.required(steps[axis].metres("step"), "step", R"(["1.2 mm", "0.9 mm"])");
    if (!(metres > 0)) fields.complain("step", "must be above zero; turn the raster with 'steps'");
    return metres;
  };
  for (const auto& [x, y, z] : grid_positions(grid)) raster_.places_m.push_back({x * step(0), y * step(1)});
}

void ScanPlanner::read_axes() {
  const std::vector<std::string> known{"position", "channel", "led"};
  for (const RigTable& item : frames_.items("axes")) {
    const std::string& axis = known[*item.choice("axes", known)];
    if (has_axis(axis) || (axis == "position" && names_positions(pattern_)) ||
        (axis == "channel" && has_field(pattern_, kChannelField)))
      frames_.complain("axes", fmt::format("has '{}' once more than is needed; remove it", axis));
    axes_.push_back(axis);
  }
  if (frames_.has("axes") && !has_axis("led"))
    frames_.complain("axes",
                     R"(must list the pages' axes, the slowest first, like ["position", "channel", "led"])");
  if (has_axis("position") && stage_file().empty() && raster_.places_m.empty())
    frames_.note_missing("stage", R"("stage.csv" (or else [fields]))");
}

bool ScanPlanner::has_axis(const std::string& name) const { return std::ranges::count(axes_, name) > 0; }

std::function<std::vector<int>(const ImageFiles&)> ScanPlanner::pages_of_channel(int channel) const {
  return [axes = axes_, count = has_axis("channel") ? length(channels_) : 1, channels = channels_,
          channel](const ImageFiles& files) {
    const fs::path path = files.files[0];
    const PageLayout layout = axes.empty() ? read_page_layout(files.files)
                                           : layout_along(axes, files.pictures->count(), 1, count, path);
    std::vector<int> own;
    for (const auto& [position, pages] :
         pages_by_position(layout, stored_channel(layout, channels, channel, path)))
      own.insert(own.end(), pages.begin(), pages.end());
    return own;
  };
}

std::vector<PlannedField> ScanPlanner::named_fields() const {
  const fs::path root = frames_.file("path").value_or("");
  const std::string written = frames_.text("path").value_or("");
  const bool names_channels = has_field(pattern_, kChannelField);
  FoundStacks found;
  if (names_channels || names_positions(pattern_) || pattern_.find('/') != std::string::npos) {
    if (std::error_code ignored; !fs::is_directory(root, ignored))
      refuse(root, "is no folder in which 'pattern' could be sought; correct 'path' in [frames]");
    std::vector<std::string> labels(channels_.size());
    std::ranges::transform(channels_, labels.begin(),
                           [](const Channel& channel) { return plain_label(channel.name); });
    found = find_stacks(root, pattern_, names_channels ? labels : std::vector<std::string>());
    if (found.empty())
      refuse(root, "holds no file like '{}'; correct 'pattern'{}", pattern_,
             names_channels ? " or the names in [channels]" : "");
  } else {
    found[""][0] = {.path = root, .pattern = pattern_};
  }
  std::vector<PlannedField> fields;
  for (auto& [name, stacks] : found) {
    PlannedField& field = fields.emplace_back(PlannedField{.name = name});
    for (int channel = 0; channel < length(channels_); ++channel) {
      PlannedStack stack{.found = stacks[names_channels ? channel : 0], .table = tables_[channel]};
      FoundStack& own = stack.found;
      own.where = written + (own.where.empty() ? "" : "/") + own.where;
      if (!names_channels) own.words[kChannelField] = channels_[channel].name;
      for (int kind = 0; kind < 2; ++kind) {
        if (const char* key = kind == 0 ? "dark" : "flat"; stack.table->has(key) || frames_.has(key))
          stack.camera_tables.at(kind) = stack.table;
      }
      if (has_paged_channels_) stack.own_pages = pages_of_channel(channel);
      if (!own.words[kXField].empty())
        field.place_m = {*parse_number(own.words[kXField]) * stage_unit_m_.value_or(0),
                         *parse_number(own.words[kYField]) * stage_unit_m_.value_or(0)};
      field.stacks.push_back(std::move(stack));
    }
  }
  std::ranges::sort(fields, natural_less, &PlannedField::name);
  return fields;
}

std::vector<PlannedField> ScanPlanner::paged_fields(const PlannedField& all, int expected) const {
  std::map<int, PlannedField> fields;
  std::shared_ptr<const ImageFiles> files;
  PageLayout layout;
  for (int channel = 0; channel < length(all.stacks); ++channel) {
    const PlannedStack& whole = all.stacks[channel];
    const fs::path& path = whole.found.path;
    if (path.empty() || frames_.has("raw") || is_array_file(path) || !names_.empty()) return {all};
    if (channel == 0 || has_field(pattern_, kChannelField)) {
      files = std::make_shared<const ImageFiles>(
          open_image_files(path, {.pattern = whole.found.pattern, .listed = whole.found.listed}));
      if (files->pictures->count() == files->files.size() && !has_axis("position")) return {all};
      layout = axes_.empty() ? read_page_layout(files->files)
                             : layout_along(axes_, files->pictures->count(),
                                            has_axis("position") ? std::max(1, expected) : 1,
                                            has_axis("channel") ? length(channels_) : 1, path);
    }
    // Several series without a word on the stage are one stack.
    if (layout.positions.size() < 2 || (expected < 2 && !layout.positions.begin()->second.place_m))
      return {all};
    const auto stored = has_paged_channels_ ? stored_channel(layout, channels_, channel, path) : std::nullopt;
    for (auto& [position, pages] : pages_by_position(layout, stored)) {
      const auto& [name, place_m] = layout.positions.at(position);
      PlannedField& field =
          fields.try_emplace(position, PlannedField{name.empty() ? std::to_string(position) : name, place_m})
              .first->second;
      field.stacks.resize(all.stacks.size());
      PlannedStack& stack = field.stacks[channel] = whole;
      stack.found.words[kPositionField] = field.name;
      stack.files = files;
      stack.own_pages = [own = std::move(pages)](const ImageFiles& /*same*/) { return own; };
    }
  }
  std::vector<PlannedField> in_order;
  in_order.reserve(fields.size());
  for (auto& [position, field] : fields) in_order.push_back(std::move(field));
  return in_order;
}

void ScanPlanner::place(std::vector<PlannedField> found, const StageTable& stage, bool is_growing,
                        ScanPlan& plan) const {
  std::vector<int> rows(found.size());
  std::iota(rows.begin(), rows.end(), 0);
  std::vector<std::string> names(found.size());
  std::ranges::transform(found, names.begin(), &PlannedField::name);
  int count = stage.places_m.empty() ? count_ : length(stage.places_m);
  if (const PlannedStack& first = found.at(0).stacks[0];
      count == 0 && is_growing && !first.found.path.empty())
    count = intended_positions(first_file(first));
  plan.has_count = count > 0 || (found.size() == 1 && !names_positions(pattern_));
  if (count == 0) count = length(found);
  require_count(frames_.path(), "stage positions", count, kMaxPositions);
  // A file's own names for its positions need not be the table's.
  if (const std::vector<int> named = stage.rows_of(names);
      !stage.names.empty() && (names_positions(pattern_) || std::ranges::min(named) >= 0)) {
    rows = named;
  } else if (length(found) > count || (length(found) < count && !is_growing)) {
    refuse(frames_.path(), "the frames have {} position{}{}, but {} has {}; check {}", found.size(),
           found.size() == 1 ? "" : "s", some_names(found),
           stage_file().empty() ? "[fields]" : stage_file().string(), count,
           names_positions(pattern_) ? "both, or name the fields in a stage table's column 'position'"
                                     : "that 'pattern' has {position}, or 'axes' \"position\"");
  }
  plan.fields.resize(count);
  std::vector<PlannedField> unlisted;
  for (int i = 0; i < length(found); ++i) {
    if (rows[i] >= 0 && !plan.fields[rows[i]].stacks.empty())
      refuse(stage_file(), "has one row for both '{}' and '{}'; move one of them away",
             plan.fields[rows[i]].name, names[i]);
    (rows[i] < 0 ? unlisted.emplace_back() : plan.fields[rows[i]]) = std::move(found[i]);
  }
  if (!unlisted.empty())
    plan.notes.push_back(fmt::format("left out {} positions{} that {} does not list", unlisted.size(),
                                     some_names(unlisted), stage_file().string()));
  for (int row = 0; row < count; ++row) {
    PlannedField& field = plan.fields[row];
    if (field.name.empty() && !stage.names.empty()) field.name = stage.names[row];
    if (!stage.places_m.empty()) field.place_m = stage.places_m[row];
    if (count == 1 && !field.place_m) field.place_m = {0, 0};
    field.stacks.resize(channels_.size());
  }
}

ScanPlan ScanPlanner::plan(bool is_growing) const {
  ScanPlan plan{.channels = channels_};
  if (!frames_.has("path")) return plan;
  const fs::path table = stage_file();
  const StageTable stage =
      table.empty() ? raster_ : parse_stage_table(read_text(table), table, stage_unit_m_);
  std::vector<PlannedField> found = named_fields();
  if (!names_positions(pattern_)) found = paged_fields(found.at(0), std::max(count_, length(stage.places_m)));
  place(std::move(found), stage, is_growing, plan);
  return plan;
}

}  // namespace arcfpm
