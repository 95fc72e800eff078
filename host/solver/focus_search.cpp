#include "solver/focus_search.hpp"

#include <algorithm>
#include <cmath>

namespace arcfpm {
namespace {

/// Radians RMS; a well is about four of them wide. The ends are 12 radians at the rim: 200 um at NA 0.1.
constexpr double kShortStep = 0.45;
constexpr int kStepsEachSide = 8;
/// Away from the well the misfit wanders by far less than this factor.
constexpr double kPlainRise = 2;
/// By step. It keeps a featureless tile in focus.
constexpr double kPenalty = 0.005;

}  // namespace

double FocusSearch::defocus() const { return kShortStep * (next_ ? *next_ : best()); }

int FocusSearch::best() const {
  return std::ranges::min_element(
             misfits_, {}, [](const auto& trial) { return std::pair(trial.second, std::abs(trial.first)); })
      ->first;
}

std::optional<int> FocusSearch::next_long_step() const {
  const auto is_open = [&](const auto& end) {
    return std::abs(end.first) < kStepsEachSide && !(end.second > kPlainRise * misfits_.at(best()));
  };
  const auto& low = *misfits_.begin();
  const auto& high = *misfits_.rbegin();
  if (is_open(low) && (!is_open(high) || -low.first <= high.first)) return low.first - 2;
  return is_open(high) ? std::optional(high.first + 2) : std::nullopt;
}

void FocusSearch::absorb(double misfit) {
  if (!next_) return;
  const int tried = *next_;
  misfits_[tried] = misfit * (1 + kPenalty * std::abs(tried));
  next_ = tried % 2 == 0 ? next_long_step() : std::nullopt;
  if (next_ || tried % 2 != 0) return;
  const int middle = best();
  const auto at = [&](int step) { return misfits_.contains(step) ? misfits_.at(step) : HUGE_VAL; };
  next_ = middle == kStepsEachSide || at(middle - 2) < at(middle + 2) ? middle - 1 : middle + 1;
}

}  // namespace arcfpm
