#pragma once

#include <string>

namespace arcfpm {

/// Says what the user can change.
struct Finding {
  std::string text;
  /// The solver cannot make up for it.
  bool harmful = true;
};

}  // namespace arcfpm
