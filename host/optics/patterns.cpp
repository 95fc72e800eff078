#include "optics/patterns.hpp"

#include "optics/geometry.hpp"
#include "support/fail.hpp"
#include "support/numbers.hpp"

namespace arcfpm {
namespace {

/// In NAs. An LED just outside the pupil may be bright in part of the field, or on a board that is misplaced.
constexpr double kProposedBrightfield = 1.25;

Vec2 stated_direction(const DatasetInfo& board, int led) {
  const auto& [x, y, z] = board.led_positions_m[led];
  return -incidence({{x, y}, board.led_height_m - z}, 0, Vec2::Zero());
}

}  // namespace

Patterns half_patterns(const DatasetInfo& board, const std::vector<GridStep>& sides, double inner_na,
                       double outer_na) {
  constexpr double kRounding = 1e-9;
  Patterns patterns;
  for (const auto& [x, y] : sides) {
    std::vector<double>& shares = patterns.emplace_back();
    for (int led = 0; led < length(board.led_positions_m); ++led) {
      const Vec2 s = stated_direction(board, led);
      const bool lit = s.norm() > inner_na - kRounding && s.norm() < outer_na + kRounding &&
                       s.dot(Vec2(x, y)) > -kRounding;
      shares.push_back(lit ? 1 : 0);
    }
  }
  return patterns;
}

BoardPositions even_source(double inner_na, double outer_na, double radius_m) {
  // A thin ring needs three circles for its width to count, which is what holds the slow phase.
  constexpr int kLeastCircles = 3;
  constexpr double kPoints = 600;
  const double width = outer_na - inner_na;
  const double area = kPi * (square(outer_na) - square(inner_na));
  const int circles = std::max(kLeastCircles, round_to_int(width / std::sqrt(area / kPoints)));
  std::vector<RingLayout> rings;
  for (int i = 0; i < circles; ++i) {
    const double na = inner_na + width * (i + 0.5) / circles;
    const int count = 4 * std::max(1, round_to_int(kPoints * 2 * kPi * na * width / circles / area / 4));
    rings.push_back({count, na * radius_m, 180.0 / count, false, radius_m * (1 - std::sqrt(1 - square(na)))});
  }
  return ring_positions(rings);
}

Patterns propose_patterns(const DatasetInfo& board, int count) {
  const int leds = length(board.led_positions_m);
  if (count < 4 || count > 1000) fail("{} patterns were asked for; give 4 to 1000", count);
  const double na = board.objective_na;
  Patterns patterns = half_patterns(board, {{1, 0}, {-1, 0}, {0, 1}, {0, -1}}, 0, kProposedBrightfield * na);
  if (std::ranges::any_of(patterns, [](const auto& shares) { return std::ranges::count(shares, 1) == 0; }))
    fail("a half of the board has no LED in brightfield; check the LEDs' positions, their height and the NA");
  std::vector<Vec2> directions(leds);
  for (int led = 0; led < leds; ++led) directions[led] = stated_direction(board, led);
  std::vector<int> dark = sorted_indices(leds, [&](int led) { return directions[led].norm(); });
  std::erase_if(dark, [&](int led) { return patterns[0][led] + patterns[1][led] > 0; });
  std::vector<std::vector<int>> groups(std::min(count - 4, length(dark)));
  if (groups.empty()) return patterns;

  // From the axis outwards, so that each frame gets LEDs of every brightness.
  const int room = divide_up(length(dark), length(groups));
  for (const int led : dark) {
    const auto cost = [&](const std::vector<int>& group) {
      double overlap = 0;
      for (const int other : group)
        overlap += std::max(0.0, 2 * na - (directions[led] - directions[other]).norm());
      return std::tuple(length(group) >= room, overlap, group.size());
    };
    std::ranges::min_element(groups, {}, cost)->push_back(led);
  }
  for (const std::vector<int>& group : groups) {
    std::vector<double>& shares = patterns.emplace_back(leds, 0);
    for (const int led : group) shares[led] = 1;
  }
  return patterns;
}

}  // namespace arcfpm
