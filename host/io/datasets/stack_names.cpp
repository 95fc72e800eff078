#include "io/datasets/stack_names.hpp"

#include <fmt/ranges.h>

namespace arcfpm {

std::string label_of(const Channel& channel) {
  return channel.name.empty() ? fmt::format("{:.0f} nm", channel.wavelength_m * 1e9) : channel.name;
}

std::string stack_name(const DatasetInfo& info, int channel, int position, const std::string& files) {
  std::vector<std::string> numbers;
  if (info.stage_positions_m.size() > 1) numbers.push_back(fmt::format("field {}", position));
  if (info.channels.size() > 1) numbers.push_back(fmt::format("channel {}", channel));
  if (numbers.empty()) return "";
  const Channel& colour = info.channels.at(channel);
  const std::string details = files.empty() ? colour.name : label_of(colour) + "; " + files;
  return fmt::format("{}{}", fmt::join(numbers, ", "), details.empty() ? "" : " (" + details + ")");
}

}  // namespace arcfpm
