#include "optics/layouts.hpp"

#include "support/numbers.hpp"

namespace arcfpm {

BoardPositions grid_positions(const GridLayout& grid) {
  const bool along_x = grid.first_step.x != 0;
  const int line_length = along_x ? grid.columns : grid.rows;
  const int lines = along_x ? grid.rows : grid.columns;
  BoardPositions positions;
  const auto light = [&](int along, int line) {
    if (along < 0 || along >= line_length || line < 0 || line >= lines) return;
    const double first = (along - (line_length - 1) / 2.0) * grid.pitch_m;
    const double second = (line - (lines - 1) / 2.0) * grid.pitch_m;
    positions.push_back({first * grid.first_step.x + second * grid.second_step.x,
                         first * grid.first_step.y + second * grid.second_step.y, 0});
  };
  if (grid.order != LedOrder::spiral) {
    for (int line = 0; line < lines; ++line) {
      const bool backwards = grid.order == LedOrder::snake && line % 2 == 1;
      for (int i = 0; i < line_length; ++i) light(backwards ? line_length - 1 - i : i, line);
    }
    return positions;
  }
  int along = (line_length - 1) / 2;
  int line = (lines - 1) / 2;
  for (int restart = 1, sense = 1; length(positions) < line_length * lines; ++restart, sense = -sense) {
    for (int i = 0; i < restart; ++i, along += sense) light(along, line);
    for (int i = 0; i < restart; ++i, line += sense) light(along, line);
  }
  return positions;
}

double bright_spread(const BoardPositions& positions, const std::vector<double>& brightness) {
  double x = 0;
  double y = 0;
  double squares = 0;
  double total = 1e-9;
  for (int led = 0; led < length(positions); ++led) {
    x += brightness[led] * positions[led][0];
    y += brightness[led] * positions[led][1];
    squares += brightness[led] * (square(positions[led][0]) + square(positions[led][1]));
    total += brightness[led];
  }
  return squares / total - square(x / total) - square(y / total);
}

BoardPositions ring_positions(const std::vector<RingLayout>& rings) {
  BoardPositions positions;
  for (const RingLayout& ring : rings) {
    for (int i = 0; i < ring.count; ++i) {
      const double angle =
          (ring.start_deg + (ring.reversed ? -360.0 : 360.0) * i / ring.count) * kRadiansPerDegree;
      positions.push_back({ring.radius_m * std::cos(angle), ring.radius_m * std::sin(angle), ring.z_m});
    }
  }
  return positions;
}

}  // namespace arcfpm
