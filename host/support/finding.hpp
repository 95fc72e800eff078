#pragma once

#include <algorithm>
#include <string>

#include "arcfpm/result.hpp"

namespace arcfpm {

/// Says what the user can change, and how good the image can be at best until then.
struct Finding {
  Finding(std::string said, Grade of_amplitude, Grade of_phase)
      : text(std::move(said)), amplitude(of_amplitude), phase(of_phase) {}
  explicit Finding(std::string said, Grade of_both = Grade::doubtful)
      : Finding(std::move(said), of_both, of_both) {}

  /// The solver cannot make up for it.
  [[nodiscard]] bool is_harmful() const { return std::min(amplitude, phase) < Grade::good; }

  std::string text;
  Grade amplitude, phase;
};

}  // namespace arcfpm
