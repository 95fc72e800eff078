#pragma once

#include "frames/survey.hpp"

namespace arcfpm {

/// From some frame on, each shows the LED before its own, or the one after it.
struct Slip {
  int first = 0;
  bool is_late = true;

  [[nodiscard]] FrameOrder order(int count) const;
};

/// The likeliest of each kind, if it makes the frames of neighbouring LEDs more alike. That needs no pose,
/// and proves nothing.
std::vector<Slip> likely_slips(const Survey& survey, const Microscope& microscope);

}  // namespace arcfpm
