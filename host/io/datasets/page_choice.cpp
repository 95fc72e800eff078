#include "io/datasets/page_choice.hpp"

#include "io/containers/name_pattern.hpp"
#include "support/fail.hpp"
#include "support/files.hpp"
#include "support/numbers.hpp"

namespace arcfpm {

PageLayout layout_along(const std::vector<std::string>& axes, int pages, int positions, int channels,
                        const fs::path& path) {
  if (pages % (positions * channels) != 0)
    refuse(path, "its {} pages do not make {} positions by {} channels; check 'axes' in [frames]", pages,
           positions, channels);
  PageLayout layout;
  for (int number = 0; number < pages; ++number) {
    PageLayout::Page page{number};
    int rest = number;
    for (auto axis = axes.rbegin(); axis != axes.rend(); ++axis) {
      const int size = *axis == "position"  ? positions
                       : *axis == "channel" ? channels
                                            : pages / (positions * channels);
      if (*axis != "led") (*axis == "position" ? page.position : page.channel) = rest % size;
      rest /= size;
    }
    layout.pages.push_back(page);
    layout.positions.try_emplace(page.position);
    layout.channels.try_emplace(page.channel);
  }
  return layout;
}

std::optional<int> stored_channel(const PageLayout& layout, const std::vector<Channel>& wanted, int channel,
                                  const fs::path& path) {
  const auto named = [&](const Channel& one) {
    return std::ranges::find_if(layout.channels, [&](const auto& stored) {
      return !one.name.empty() && plain_label(stored.second.name) == plain_label(one.name);
    });
  };
  if (std::ranges::all_of(wanted, [&](const Channel& one) { return named(one) != layout.channels.end(); }))
    return named(wanted.at(channel))->first;
  if (wanted.size() == 1) return std::nullopt;
  if (layout.channels.size() != wanted.size()) {
    refuse(path,
           "holds {} channel{} by its own account, and [channels] has {}; put {{channel}} in 'pattern', or "
           "say how its pages run with a line like: axes = [\"channel\", \"led\"]",
           layout.channels.size(), layout.channels.size() == 1 ? "" : "s", wanted.size());
  }
  const auto stored = std::next(layout.channels.begin(), channel);
  if (const auto same = named(wanted[channel]); same != layout.channels.end() && same != stored)
    refuse(
        path,
        "has '{}' at another place among its channels than [channels] has; use the file's names or its order",
        wanted[channel].name);
  return stored->first;
}

std::map<int, std::vector<int>> pages_by_position(const PageLayout& layout, std::optional<int> channel) {
  std::map<int, std::vector<int>> pages;
  for (const PageLayout::Page& page : layout.pages) {
    if (page.channel == channel.value_or(page.channel)) pages[page.position].push_back(page.number);
  }
  return pages;
}

}  // namespace arcfpm
