#pragma once

// Small numerical helpers. C++17, since device code includes them.

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <numeric>
#include <vector>

namespace arcfpm {

inline constexpr double kPi = 3.14159265358979323846;
inline constexpr double kRadiansPerDegree = kPi / 180;
inline constexpr double kMebibyte = 1024.0 * 1024.0;

template <class T>
constexpr T square(T value) {
  return value * value;
}
constexpr int divide_up(int value, int divisor) { return (value + divisor - 1) / divisor; }
constexpr int round_up(int value, int multiple) { return divide_up(value, multiple) * multiple; }
/// The index of a signed frequency in a transform of `size` points, and its inverse.
constexpr int wrapped(int frequency, int size) { return (frequency % size + size) % size; }
constexpr int signed_frequency(int index, int size) { return index < (size + 1) / 2 ? index : index - size; }
inline int round_to_int(double value) { return static_cast<int>(std::lround(value)); }
inline int ceil_to_int(double value) { return static_cast<int>(std::ceil(value)); }
inline int floor_to_int(double value) { return static_cast<int>(std::floor(value)); }

/// Where the parabola through values at -1, 0 and 1 turns. The middle one must be the largest or the least.
inline double parabola_vertex(double below, double middle, double above) {
  const double bend = below + above - 2 * middle;
  return bend == 0 ? 0 : (below - above) / (2 * bend);
}

template <class Container>
int length(const Container& container) {
  return static_cast<int>(container.size());
}

/// A product of sizes that cannot overflow int.
template <class... Sizes>
constexpr std::size_t volume(Sizes... sizes) {
  return (static_cast<std::size_t>(sizes) * ...);
}

/// Moves the values that pass a test to the front, and counts them. std::partition branches on each value,
/// which noise makes unpredictable.
template <class T, class Test>
int move_to_front(T* values, int count, Test test) {
  int passed = 0;
  for (int i = 0; i < count; ++i) {
    const T value = values[i];
    values[i] = values[passed];
    values[passed] = value;
    passed += test(value) ? 1 : 0;
  }
  return passed;
}

/// The value below which `fraction` of the values lie; 0 for none.
template <class T>
double quantile(std::vector<T> values, double fraction) {
  if (values.empty()) return 0;
  T* first = values.data();
  T* last = first + values.size();
  T* const at = first + round_to_int(fraction * (length(values) - 1));
  // Quickselect, as long as the range shrinks well; equal values and NaNs are left to the library.
  for (int count = length(values), poor_cuts = 0; count > 16 && poor_cuts < 4;) {
    const auto [low, high] = std::minmax(first[count / 4], last[-1 - count / 4]);
    const T pivot = std::max(low, std::min(high, first[count / 2]));
    T* const cut = first + move_to_front(first, count, [&](T value) { return value < pivot; });
    (at < cut ? last : first) = cut;
    poor_cuts += last - first > count - count / 8 ? 1 : 0;
    count = static_cast<int>(last - first);
  }
  std::nth_element(first, at, last);
  return *at;
}

template <class T>
double median(std::vector<T> values) {
  return quantile(std::move(values), 0.5);
}

/// 0..count-1 by rising key; ties keep their order.
template <class Key>
std::vector<int> sorted_indices(int count, Key key) {
  std::vector<int> indices(count);
  std::iota(indices.begin(), indices.end(), 0);
  std::vector<std::decay_t<decltype(key(0))>> keys;
  keys.reserve(count);
  for (const int i : indices) keys.push_back(key(i));
  std::stable_sort(indices.begin(), indices.end(), [&](int a, int b) { return keys[a] < keys[b]; });
  return indices;
}

}  // namespace arcfpm
