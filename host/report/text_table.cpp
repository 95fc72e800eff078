#include "report/text_table.hpp"

#include <fmt/format.h>

namespace arcfpm {
namespace {

std::string cell(const Json& value) {
  if (value.is_number_float())
    return fmt::format(fmt::runtime(std::abs(value.get<double>()) >= 1e4 ? "{:.0f}" : "{:.4g}"),
                       value.get<double>());
  if (value.is_string()) {
    std::string text = value;
    // A name from a file must not steer the terminal.
    std::ranges::replace_if(
        text, [](unsigned char c) { return c < ' '; }, ' ');
    return text;
  }
  if (!value.is_array()) return dump_json(value);
  std::string joined;
  for (const Json& item : value) joined += (joined.empty() ? "" : ", ") + cell(item);
  return value.empty() ? "none" : joined;
}

std::string lines(const Json& object, std::size_t indent) {
  std::string text;
  for (const auto& [key, value] : object.items()) {
    std::string label = std::string(indent, ' ') + cell(key);
    std::ranges::replace(label, '_', ' ');
    if (value.is_object()) {
      text += value.empty() ? "" : label + "\n" + lines(value, indent + 2);
    } else if (key == "warnings" && !value.empty()) {
      for (const Json& warning : value) text += "warning: " + cell(warning) + "\n";
    } else {
      text += fmt::format("{:28} {}\n", label, cell(value));
    }
  }
  return text;
}

}  // namespace

std::string text_table(const Json& object) { return lines(object, 0); }

}  // namespace arcfpm
