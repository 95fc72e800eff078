// A plan from [[stack]] tables.

#include "io/containers/limits.hpp"
#include "io/datasets/dataset_contents.hpp"
#include "io/datasets/scan_plan.hpp"
#include "support/files.hpp"
#include "support/numbers.hpp"

namespace arcfpm {
namespace {

/// Far below any stage's step, and far above what units round a position by.
constexpr double kSamePlaceM = 1e-9;

template <class T, class Same>
int index_of(std::vector<T>& list, const T& value, Same same) {
  const auto found = std::ranges::find_if(list, [&](const T& other) { return same(other, value); });
  if (found != list.end()) return static_cast<int>(found - list.begin());
  list.push_back(value);
  return length(list) - 1;
}

double wavelength_of(const StackTables& both, const RigTable& optics) {
  const RigTable& table = both.stack.has("wavelength") ? both.stack : optics;
  std::optional<double> metres = table.metres("wavelength");
  if (const auto path = both["path"].file("path"); !metres && path && is_array_file(*path)) {
    const double own = read_array_dataset(*path, array_choice(both, "path")).info.channels.at(0).wavelength_m;
    if (own != 0) metres = own;
  }
  return table.required(metres, "wavelength", kWavelengthExample);
}

std::array<double, 2> place_of(const RigTable& table) {
  const auto stage = table.items("stage", 2);
  return stage.empty() ? std::array{0.0, 0.0}
                       : std::array{*stage[0].metres("stage"), *stage[1].metres("stage")};
}

PlannedStack listed_stack(const StackTables& both) {
  PlannedStack stack{.table = std::make_shared<const RigTable>(both.stack)};
  if (!both["path"].has("path")) both.frames.note_missing("path", R"("frames")");
  stack.found.path = both["path"].file("path").value_or("");
  stack.found.pattern = both["pattern"].text("pattern").value_or("");
  stack.found.where = both["path"].text("path").value_or("");
  if (const auto pattern = both.stack.text("pattern")) stack.found.where += "/" + *pattern;
  if (const auto variable = both.stack.text("variable")) stack.found.where += ":" + *variable;
  return stack;
}

/// A stack without its own takes the first of its wavelength.
void share_camera_frames(const RigTable& rig, const RigTable& frames, ScanPlan& plan) {
  for (int kind = 0; kind < 2; ++kind) {
    const char* key = kind == 0 ? "dark" : "flat";
    std::map<int, std::shared_ptr<const RigTable>> firsts;
    for (const PlannedField& field : plan.fields) {
      for (int channel = 0; channel < length(field.stacks); ++channel) {
        if (field.stacks[channel].table->has(key) || frames.has(key))
          firsts.emplace(channel, field.stacks[channel].table);
      }
    }
    if (!firsts.empty() && firsts.size() != plan.channels.size())
      rig.complain("stack", fmt::format("must give '{}' for every wavelength or for none", key));
    for (PlannedField& field : plan.fields) {
      for (int channel = 0; channel < length(field.stacks); ++channel) {
        PlannedStack& stack = field.stacks[channel];
        stack.camera_tables.at(kind) =
            stack.table->has(key) || frames.has(key) ? stack.table : firsts[channel];
      }
    }
  }
}

}  // namespace

ScanPlan plan_listed_stacks(const RigTable& rig) {
  const RigTable optics = optics_table(rig);
  const RigTable frames = frames_table(rig);
  if (rig.has("channels") || rig.has("fields") || frames.has("stage") || frames.has("axes"))
    rig.complain("stack",
                 "lists the stacks one by one, so [channels], [fields], and 'stage' and 'axes' in [frames] "
                 "have no use; keep one way");
  ScanPlan plan;
  std::vector<std::array<double, 2>> places;
  std::map<std::pair<int, int>, PlannedStack> stacks;
  for (const RigTable& table : stack_tables(rig)) {
    const StackTables both{table, frames};
    const int channel = index_of(
        plan.channels, {table.text("name").value_or(""), wavelength_of(both, optics)},
        [](const Channel& a, const Channel& b) { return std::abs(a.wavelength_m - b.wavelength_m) < 1e-12; });
    const int position = index_of(places, place_of(table), [](const auto& a, const auto& b) {
      return std::max(std::abs(a[0] - b[0]), std::abs(a[1] - b[1])) < kSamePlaceM;
    });
    require_count(rig.path(), "channels or more", length(plan.channels), kMaxChannels);
    require_count(rig.path(), "stage positions or more", length(places), kMaxPositions);
    if (!stacks.emplace(std::pair(position, channel), listed_stack(both)).second)
      table.complain(
          "path",
          "is a second stack for one wavelength and stage position; give each its 'wavelength' or 'stage'");
  }
  if (stacks.size() != plan.channels.size() * places.size())
    rig.complain("stack", "must give every wavelength at every stage position");
  plan.fields.resize(places.size());
  for (auto& [at, stack] : stacks) {
    plan.fields[at.first].place_m = places[at.first];
    plan.fields[at.first].stacks.push_back(std::move(stack));
  }
  share_camera_frames(rig, frames, plan);
  return plan;
}

}  // namespace arcfpm
