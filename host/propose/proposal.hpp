#pragma once

#include <fmt/format.h>

#include "fit/board_fit.hpp"

namespace arcfpm {

/// A board, or what keeps the frames from giving one.
struct Proposal {
  std::optional<BoardEstimate> board{};
  std::string objection{};
};

template <class... Args>
Proposal no_board(fmt::format_string<Args...> objection, Args&&... args) {
  return {.objection = fmt::format(objection, std::forward<Args>(args)...)};
}

}  // namespace arcfpm
