#include "io/datasets/rig_board.hpp"

#include <set>

#include "io/containers/limits.hpp"
#include "io/datasets/led_list.hpp"
#include "io/datasets/units.hpp"
#include "optics/geometry.hpp"
#include "optics/patterns.hpp"
#include "support/numbers.hpp"
#include "support/text.hpp"

namespace arcfpm {
namespace {

constexpr int kMaxCount = static_cast<int>(kMaxLeds);

/// A source that is stated by its NAs alone is far enough away to light the field evenly.
constexpr double kEvenSourceHeightM = 1;

GridStep step_of(const RigTable& item, const std::string& key) {
  return std::array<GridStep, 4>{{{1, 0}, {-1, 0}, {0, 1}, {0, -1}}}.at(
      *item.choice(key, {"+x", "-x", "+y", "-y"}));
}

/// The inner and outer NA of half discs or half rings.
std::array<double, 2> halves_nas(const RigTable& patterns, double objective_na) {
  const bool rings = patterns.choice("scheme", {"half-discs", "half-rings"}) == 1;
  if (!rings && patterns.has("inner_na")) patterns.complain("inner_na", R"(needs scheme = "half-rings")");
  const double inner = rings ? patterns.required(patterns.number("inner_na"), "inner_na", "0.45") : 0;
  const double outer = patterns.number("outer_na").value_or(objective_na);
  if (!(outer > 0 && outer <= kMaxNa)) patterns.complain("outer_na", "must be above 0 and under 1");
  if (!(inner >= 0 && inner < outer)) patterns.complain("inner_na", "must be from 0 to under the outer NA");
  return {inner, outer};
}

void apply_patterns(const RigTable& patterns, DatasetContents& contents) {
  DatasetInfo& info = contents.info;
  for (const char* key : {"sides", "inner_na", "outer_na"}) {
    if (patterns.has(key) && !patterns.has("scheme"))
      patterns.complain(key, R"(needs 'scheme'; add a line like: scheme = "half-rings")");
  }
  if (patterns.has("table") && patterns.has("scheme"))
    patterns.complain("table", "and 'scheme' both give patterns; keep one");
  if (info.led_positions_m.empty()) return;
  if (const auto file = patterns.file("table")) {
    info.patterns = read_patterns(*file, length(info.led_positions_m));
    contents.files.push_back(*file);
  }
  if (!patterns.has("scheme")) return;
  std::vector<GridStep> sides;
  for (const RigTable& item : patterns.items("sides")) sides.push_back(step_of(item, "sides"));
  if (sides.empty() || sides.size() > 64)
    patterns.complain(
        "sides", R"(must give each frame's lit half; add a line like: sides = ["+x", "-x", "+y", "-y"])");
  const auto [inner, outer] = halves_nas(patterns, info.objective_na);
  info.patterns = half_patterns(info, sides, inner, outer);
}

BoardPositions read_grid(const RigTable& leds) {
  const auto sides = leds.items("grid", 2);
  GridLayout grid{.columns = *sides[0].integer("grid", 1, kMaxCount),
                  .rows = *sides[1].integer("grid", 1, kMaxCount),
                  .pitch_m = leds.required(leds.metres("pitch"), "pitch", R"("4 mm")")};
  if (grid.columns * grid.rows > kMaxCount)
    leds.complain("grid", fmt::format("has over {} LEDs; check it", kMaxCount));
  if (!(grid.pitch_m > 0)) leds.complain("pitch", "must be above zero; turn the board with 'steps'");
  grid.order = static_cast<LedOrder>(leds.choice("order", {"raster", "snake", "spiral"}).value_or(0));
  if (const auto steps = leds.items("steps", 2); !steps.empty()) {
    grid.first_step = step_of(steps[0], "steps");
    grid.second_step = step_of(steps[1], "steps");
    if ((grid.first_step.x == 0) == (grid.second_step.x == 0))
      leds.complain("steps", R"(needs one step along each axis, like ["+x", "-y"])");
  }
  return grid_positions(grid);
}

BoardPositions read_rings(const RigTable& leds) {
  std::vector<RingLayout> rings;
  int total = 0;
  for (const RigTable& ring : leds.tables("rings", {"count", "radius", "start_deg", "reversed", "z"})) {
    rings.push_back({ring.required(ring.integer("count", 1, kMaxCount - total), "count", "12"),
                     ring.required(ring.metres("radius"), "radius", R"("9 mm")"),
                     ring.number("start_deg").value_or(0), ring.flag("reversed").value_or(false),
                     ring.metres("z").value_or(0)});
    total += rings.back().count;
  }
  return ring_positions(rings);
}

}  // namespace

void apply_board(const RigTable& rig, DatasetContents& contents, bool with_patterns) {
  const RigTable leds = rig.table(
      "leds", {"height", "grid", "pitch", "order", "steps", "rings", "list", "list_unit", "missing"});
  DatasetInfo& info = contents.info;
  const std::array layouts{"grid", "rings", "list"};
  if (std::ranges::count_if(layouts, [&](const char* key) { return leds.has(key); }) > 1) {
    leds.complain(leds.has("list") ? "list" : "rings",
                  "is a second layout; keep one of grid, rings and list");
  }
  for (const char* key : {"pitch", "order", "steps"}) {
    if (leds.has(key) && !leds.has("grid"))
      leds.complain(key, "needs 'grid'; add a line like: grid = [15, 15]");
  }
  if (leds.has("grid")) info.led_positions_m = read_grid(leds);
  if (leds.has("rings")) info.led_positions_m = read_rings(leds);
  if (const auto file = leds.file("list")) {
    const auto unit = parse_unit(leds.text("list_unit").value_or(""));
    if (leds.has("list_unit") && !unit) leds.complain("list_unit", "must be m, cm, mm or um");
    const LedList list = parse_led_list(read_text(*file), *file, unit);
    info.led_positions_m = list.positions_m;
    info.led_height_m = list.height_m.value_or(info.led_height_m);
    contents.files.push_back(*file);
  }
  const RigTable patterns = rig.table("patterns", {"table", "scheme", "sides", "inner_na", "outer_na"});
  const bool even = info.led_positions_m.empty() && patterns.has("scheme");
  if (even && info.led_height_m == 0) info.led_height_m = kEvenSourceHeightM;
  if (leds.has("height") || info.led_height_m == 0)
    info.led_height_m = leds.required(leds.metres("height"), "height", R"("90 mm")");
  if (even) {
    const auto [inner, outer] = halves_nas(patterns, info.objective_na);
    info.led_positions_m = even_source(inner, outer, info.led_height_m);
  }
  if (with_patterns) apply_patterns(patterns, contents);

  std::set<int, std::greater<>> missing;
  for (const RigTable& item : leds.items("missing"))
    missing.insert(*item.integer("missing", 0, length(info.led_positions_m) - 1));
  for (const int index : missing) {
    info.led_positions_m.erase(info.led_positions_m.begin() + index);
    for (std::vector<double>& shares : info.patterns) {
      if (index < length(shares)) shares.erase(shares.begin() + index);
    }
  }
}

}  // namespace arcfpm
