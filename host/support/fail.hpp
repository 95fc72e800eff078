#pragma once

#include <fmt/format.h>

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

}  // namespace arcfpm
