#pragma once

// Which pages of a file are one stack's frames.

#include "io/containers/page_layout.hpp"

namespace arcfpm {

/// For pages that run along `axes`, the slowest first: "led", and "position" or "channel" or both.
PageLayout layout_along(const std::vector<std::string>& axes, int pages, int positions, int channels,
                        const std::filesystem::path& path);

/// Which of a file's channels is `wanted[channel]`: by their names if the file has them all, and else by
/// their order. Nothing if a lone channel takes all pages.
std::optional<int> stored_channel(const PageLayout& layout, const std::vector<Channel>& wanted, int channel,
                                  const std::filesystem::path& path);

/// By position: the pages of one of the file's channels, or of all.
std::map<int, std::vector<int>> pages_by_position(const PageLayout& layout, std::optional<int> channel);

}  // namespace arcfpm
