#pragma once

#include "frames/survey.hpp"

namespace arcfpm {

/// An order of all frames that a common mistake would call for.
struct Slip {
  FrameOrder order;
  /// What went wrong, for the user.
  std::string text;
  /// The same mistake a few frames earlier or later: thumbnails place it only roughly.
  std::vector<Slip> nearby{};
};

/// Frames that lag behind the LEDs from some one on, a lost frame, and rows that run the other way: the
/// likeliest of each kind, if it makes the frames of neighbouring LEDs more alike. That needs no pose, and
/// proves nothing.
std::vector<Slip> likely_slips(const Survey& survey, const Microscope& microscope);

}  // namespace arcfpm
