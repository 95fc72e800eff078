#pragma once

#include <map>
#include <optional>

namespace arcfpm {

/// Finds the well in a tile's misfit over its defocus: outwards from zero in long steps until the well is
/// plain or the range ends, and then one short step.
class FocusSearch {
 public:
  [[nodiscard]] bool done() const { return !next_; }
  /// In radians RMS: the next to try, or once done the best.
  [[nodiscard]] double defocus() const;
  /// Takes the misfit at defocus().
  void absorb(double misfit);

 private:
  [[nodiscard]] int best() const;
  [[nodiscard]] std::optional<int> next_long_step() const;

  /// By defocus, in short steps.
  std::map<int, double> misfits_;
  std::optional<int> next_ = 0;
};

}  // namespace arcfpm
