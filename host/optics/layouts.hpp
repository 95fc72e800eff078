#pragma once

#include <array>
#include <vector>

namespace arcfpm {

using BoardPositions = std::vector<std::array<double, 3>>;

enum class LedOrder { raster, snake, spiral };

/// One of +x, -x, +y and -y.
struct GridStep {
  int x = 0;
  int y = 0;
};

/// A grid centred on the axis. The LEDs are lit along `first_step`; lines then advance, or the spiral turns,
/// along `second_step`. A spiral runs outwards.
struct GridLayout {
  int columns = 0;
  int rows = 0;
  double pitch_m = 0;
  LedOrder order = LedOrder::raster;
  GridStep first_step{1, 0};
  GridStep second_step{0, 1};
};

struct RingLayout {
  int count = 0;
  double radius_m = 0;
  /// The first LED's angle from +x towards +y, which is also the sense of the others unless `reversed`.
  double start_deg = 0;
  bool reversed = false;
  double z_m = 0;
};

BoardPositions grid_positions(const GridLayout& grid);
/// The mean squared distance of LEDs from their centre, each counted by its brightness. The right layout of a
/// board gathers its bright frames best.
double bright_spread(const BoardPositions& positions, const std::vector<double>& brightness);
inline constexpr std::array<const char*, 3> kOrderNames{"raster", "snake", "spiral"};
BoardPositions ring_positions(const std::vector<RingLayout>& rings);

}  // namespace arcfpm
