#pragma once

// Work as it can be counted, which depends on neither the machine nor its load.

#include <map>

namespace arcfpm {

struct Work {
  /// Two-dimensional transforms in either direction, by the side of a square of as many samples.
  std::map<int, long long> transforms{};
  /// Tiles, blocks and probes that were solved from their first guess.
  long long solves = 0;
  /// Of the input's frames, with all of each chunk that is touched.
  long long pixels_read = 0;

  /// The transforms' samples, in pairs of transforms of 128x128.
  [[nodiscard]] double pairs_of_128() const;
  void add(const Work& other, int sign = 1);
};

/// Adds to what this process has done. Thread-safe.
void count_work(const Work& work);
Work work_so_far();

}  // namespace arcfpm
