#include "support/work.hpp"

#include <mutex>

#include "support/numbers.hpp"

namespace arcfpm {
namespace {

std::mutex work_mutex;
Work process_work;

}  // namespace

double Work::pairs_of_128() const {
  double pairs = 0;
  for (const auto& [side, count] : transforms) pairs += static_cast<double>(count) * square(side / 128.0) / 2;
  return pairs;
}

void Work::add(const Work& other, int sign) {
  for (const auto& [side, count] : other.transforms) transforms[side] += sign * count;
  std::erase_if(transforms, [](const auto& entry) { return entry.second == 0; });
  solves += sign * other.solves;
  pixels_read += sign * other.pixels_read;
}

void count_work(const Work& work) {
  const std::lock_guard lock(work_mutex);
  process_work.add(work);
}

Work work_so_far() {
  const std::lock_guard lock(work_mutex);
  return process_work;
}

}  // namespace arcfpm
