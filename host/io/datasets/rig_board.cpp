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
constexpr const char* kGridExample = "[15, 15] (or else rings or a list)";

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

GridLayout read_grid(const RigTable& leds) {
  const auto sides = leds.items("grid", 2);
  GridLayout grid{.columns = *sides[0].integer("grid", 1, kMaxCount),
                  .rows = *sides[1].integer("grid", 1, kMaxCount),
                  .pitch_m = leds.required(leds.metres("pitch"), "pitch", R"("4 mm")")};
  if (grid.columns * grid.rows > kMaxCount)
    leds.complain("grid", fmt::format("has over {} LEDs; check it", kMaxCount));
  if (!(grid.pitch_m > 0)) leds.complain("pitch", "must be above zero; turn the board with 'steps'");
  read_grid_order(leds, grid);
  return grid;
}

/// Columns run along the first step, whatever order the LEDs were lit in.
BoardPositions named_places(GridLayout grid, const std::vector<std::array<int, 2>>& cells,
                            const RigTable& leds) {
  const int line = grid.first_step.x != 0 ? grid.columns : grid.rows;
  std::array<int, 2> counts{};
  for (const auto& [column, row] : cells)
    counts = {std::max(counts[0], column + 1), std::max(counts[1], row + 1)};
  if (counts[0] != line || counts[1] != grid.columns * grid.rows / line)
    leds.complain(
        "grid",
        fmt::format("differs from the {} columns and {} rows in the frames' names; correct it or 'pattern'",
                    counts[0], counts[1]));
  grid.order = LedOrder::raster;
  const BoardPositions raster = grid_positions(grid);
  BoardPositions places;
  for (const auto& [column, row] : cells) places.push_back(raster[volume(row, line) + column]);
  return places;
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

void read_grid_order(const RigTable& table, GridLayout& grid) {
  grid.order =
      static_cast<LedOrder>(table.choice("order", {kOrderNames.begin(), kOrderNames.end()}).value_or(0));
  if (const auto steps = table.items("steps", 2); !steps.empty()) {
    grid.first_step = step_of(steps[0], "steps");
    grid.second_step = step_of(steps[1], "steps");
    if ((grid.first_step.x == 0) == (grid.second_step.x == 0))
      table.complain("steps", R"(needs one step along each axis, like ["+x", "-y"])");
  }
}

RigBoard::RigBoard(const RigTable& rig)
    : leds_(rig.table("leds", {"height", "grid", "pitch", "order", "steps", "rings", "list", "list_unit",
                               "missing", "on_axis"})),
      patterns_(rig.table("patterns", {"table", "scheme", "sides", "inner_na", "outer_na"})) {
  const std::array layouts{"grid", "rings", "list"};
  if (std::ranges::count_if(layouts, [&](const char* key) { return leds_.has(key); }) > 1) {
    leds_.complain(leds_.has("list") ? "list" : "rings",
                   "is a second layout; keep one of grid, rings and list");
  }
  for (const char* key : {"pitch", "order", "steps"}) {
    if (!leds_.has(key) || leds_.has("grid")) continue;
    if (leds_.has("rings") || leds_.has("list")) leds_.complain(key, "needs 'grid'; remove it");
    leds_.note_missing("grid", kGridExample);
  }
  if (const auto file = leds_.file("list")) {
    const auto unit = parse_unit(leds_.text("list_unit").value_or(""));
    if (leds_.has("list_unit") && !unit) leds_.complain("list_unit", "must be m, cm, mm or um");
    list_ = parse_led_list(read_text(*file), *file, unit);
    if (rig.has("patterns") && !(list_.files.empty() && list_.exposures.empty()))
      leds_.complain("list",
                     "has files or exposures for single LEDs, but there are patterns; remove those columns");
  }
}

std::vector<int> RigBoard::missing(int led_count) const {
  std::set<int, std::greater<>> leds;
  for (const RigTable& item : leds_.items("missing")) leds.insert(*item.integer("missing", 0, led_count - 1));
  return {leds.begin(), leds.end()};
}

void RigBoard::apply(DatasetContents& contents, const std::vector<std::array<int, 2>>& cells,
                     bool with_patterns) const {
  DatasetInfo& info = contents.info;
  BoardPositions& positions = info.led_positions_m;
  if (leds_.has("grid")) positions = grid_positions(read_grid(leds_));
  if (leds_.has("rings")) positions = read_rings(leds_);
  if (const auto file = leds_.file("list")) {
    positions = list_.positions_m;
    info.led_height_m = list_.height_m.value_or(info.led_height_m);
    if (!list_.exposures.empty()) info.exposures = without_missing(list_.exposures);
    contents.files.push_back(*file);
  }
  const bool even = positions.empty() && patterns_.has("scheme");
  if (even && info.led_height_m == 0) info.led_height_m = kEvenSourceHeightM;
  if (leds_.has("height") || info.led_height_m == 0)
    info.led_height_m = leds_.required(leds_.metres("height"), "height", R"("90 mm")");
  if (even) {
    const auto [inner, outer] = halves_nas(patterns_, info.objective_na);
    positions = even_source(inner, outer, info.led_height_m);
  }
  if (positions.empty()) {
    leds_.note_missing("grid", kGridExample);
    if (!leds_.has("pitch")) leds_.note_missing("pitch", R"("4 mm")");
  }
  const auto on_axis = leds_.integer("on_axis", 0, length(positions) - 1);
  const std::array<double, 3> centre = on_axis ? positions[*on_axis] : std::array<double, 3>{};
  const bool named = leds_.has("grid") && !cells.empty();
  if (named) positions = named_places(read_grid(leds_), cells, leds_);
  for (auto& [x, y, z] : positions) {
    x -= centre[0];
    y -= centre[1];
  }
  if (with_patterns) apply_patterns(patterns_, contents);
  // Names that give the places leave out the missing ones by themselves.
  for (const int index : named ? std::vector<int>() : missing(length(positions))) {
    positions.erase(positions.begin() + index);
    for (std::vector<double>& shares : info.patterns) {
      if (index < length(shares)) shares.erase(shares.begin() + index);
    }
  }
}

}  // namespace arcfpm
