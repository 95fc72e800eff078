#pragma once

#include "io/datasets/dataset_contents.hpp"
#include "io/datasets/led_list.hpp"
#include "io/datasets/rig_table.hpp"

namespace arcfpm {

/// From the keys 'order' and 'steps'.
void read_grid_order(const RigTable& table, GridLayout& grid);

/// A rig file's [leds] and [patterns] tables.
class RigBoard {
 public:
  explicit RigBoard(const RigTable& rig);

  /// The frames' files, if the LED list names them.
  [[nodiscard]] std::vector<std::string> files() const { return without_missing(list_.files); }
  /// `cells` are the frames' columns and rows, if their names give those.
  void apply(DatasetContents& contents, const std::vector<std::array<int, 2>>& cells,
             bool with_patterns) const;

 private:
  template <class T>
  [[nodiscard]] std::vector<T> without_missing(std::vector<T> by_led) const {
    for (const int led : by_led.empty() ? std::vector<int>() : missing(static_cast<int>(by_led.size())))
      by_led.erase(by_led.begin() + led);
    return by_led;
  }
  /// From the last to the first.
  [[nodiscard]] std::vector<int> missing(int led_count) const;

  RigTable leds_, patterns_;
  LedList list_;
};

}  // namespace arcfpm
