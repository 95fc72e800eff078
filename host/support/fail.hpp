#pragma once

#include <fmt/ranges.h>

#include <filesystem>
#include <utility>

#include "arcfpm/errors.hpp"

namespace arcfpm {

template <class Exception = InputError, class... Args>
[[noreturn]] void fail(fmt::format_string<Args...> format, Args&&... args) {
  throw Exception(fmt::format(format, std::forward<Args>(args)...));
}

/// An InputError that starts with the file's name.
template <class... Args>
[[noreturn]] void refuse(const std::filesystem::path& file, fmt::format_string<Args...> format,
                         Args&&... args) {
  throw InputError(file.string() + ": " + fmt::format(format, std::forward<Args>(args)...));
}

[[noreturn]] inline void invariant_failed(const char* condition, const char* file, int line) {
  fail<Error>("a bug in arcfpm, and no fault of the input: {} does not hold ({}:{}); please report it",
              condition, std::filesystem::path(file).filename().string(), line);
}

}  // namespace arcfpm

/// An internal invariant. It stays on in release builds, so keep it out of inner loops.
#define ARCFPM_CHECK(condition) \
  ((condition) ? static_cast<void>(0) : ::arcfpm::invariant_failed(#condition, __FILE__, __LINE__))
