#include "io/datasets/rig_board.hpp"

#include <set>

#include "io/containers/limits.hpp"
#include "io/datasets/led_list.hpp"
#include "io/datasets/units.hpp"
#include "support/numbers.hpp"
#include "support/text.hpp"

namespace arcfpm {
namespace {

constexpr int kMaxCount = static_cast<int>(kMaxLeds);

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
    const auto step = [](const RigTable& item) {
      return std::array<GridStep, 4>{{{1, 0}, {-1, 0}, {0, 1}, {0, -1}}}.at(
          *item.choice("steps", {"+x", "-x", "+y", "-y"}));
    };
    grid.first_step = step(steps[0]);
    grid.second_step = step(steps[1]);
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

void read_board(const RigTable& rig, DatasetContents& contents) {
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
  if (leds.has("height") || info.led_height_m == 0)
    info.led_height_m = leds.required(leds.metres("height"), "height", R"("90 mm")");

  std::set<int, std::greater<>> missing;
  for (const RigTable& item : leds.items("missing"))
    missing.insert(*item.integer("missing", 0, length(info.led_positions_m) - 1));
  for (const int index : missing) info.led_positions_m.erase(info.led_positions_m.begin() + index);
}

}  // namespace arcfpm
