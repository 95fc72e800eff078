#include "io/datasets/rig_table.hpp"

#include <cstdlib>
#include <regex>

#include "io/datasets/units.hpp"
#include "support/fail.hpp"
#include "support/files.hpp"
#include "support/numbers.hpp"
#include "support/text.hpp"

namespace arcfpm {

RigTable::RigTable(const toml::table* table, fs::path path, std::string title,
                   const std::vector<std::string>& known)
    : path_(std::move(path)), title_(std::move(title)) {
  if (table == nullptr) return;
  for (const auto& [written, node] : *table) {
    const std::string key = lowercase(trimmed(written.str()));
    if (!nodes_.emplace(key, &node).second) complain(key, "stands twice; keep one");
    if (std::ranges::find(known, key) == known.end()) complain(key, "is unknown; " + suggestion(key, known));
  }
}

void RigTable::complain(const std::string& key, const std::string& message) const {
  const std::string line = has(key) ? fmt::format("line {}: ", nodes_.at(key)->source().begin.line) : "";
  refuse(path_, "{}'{}'{} {}", line, key, title_.empty() ? "" : " in [" + title_ + "]", message);
}

RigTable RigTable::table(const std::string& key, const std::vector<std::string>& known) const {
  if (has(key) && !nodes_.at(key)->is_table()) complain(key, "must be a table, like [" + key + "]");
  return {has(key) ? nodes_.at(key)->as_table() : nullptr, path_, key, known};
}

std::vector<RigTable> RigTable::tables(const std::string& key, const std::vector<std::string>& known) const {
  std::vector<RigTable> found;
  for (const RigTable& item : items(key)) found.push_back(item.table(key, known));
  return found;
}

std::vector<RigTable> RigTable::items(const std::string& key, int exact_count) const {
  if (!has(key)) return {};
  const toml::array* array = nodes_.at(key)->as_array();
  if (array == nullptr) complain(key, "must be a list in [square brackets]");
  if (exact_count >= 0 && length(*array) != exact_count)
    complain(key, fmt::format("must list {} values", exact_count));
  std::vector<RigTable> found(array->size(), RigTable(nullptr, path_, title_, {}));
  for (std::size_t i = 0; i < found.size(); ++i) found[i].nodes_[key] = array->get(i);
  return found;
}

std::optional<double> RigTable::number(const std::string& key) const {
  if (!has(key)) return std::nullopt;
  const toml::node& node = *nodes_.at(key);
  const auto value = node.is_string()   ? parse_number(node.as_string()->get())
                     : node.is_number() ? node.value<double>()
                                        : std::nullopt;
  if (!value || !std::isfinite(*value)) complain(key, "must be a number like 0.1");
  return value;
}

std::optional<double> RigTable::metres(const std::string& key) const {
  if (!has(key)) return std::nullopt;
  const auto value = parse_length(nodes_.at(key)->value_or(std::string()));
  if (!value)
    complain(key, R"(must be a length with its unit (m, cm, mm, um or nm) in quotes, like "3.45 um")");
  return value;
}

std::optional<int> RigTable::integer(const std::string& key, int low, int high) const {
  const auto value = number(key);
  if (!value) return std::nullopt;
  if (*value != std::floor(*value) || *value < low || *value > high)
    complain(key, fmt::format("must be a whole number from {} to {}", low, high));
  return static_cast<int>(*value);
}

std::optional<bool> RigTable::flag(const std::string& key) const {
  if (has(key) && !nodes_.at(key)->is_boolean()) complain(key, "must be true or false");
  return has(key) ? nodes_.at(key)->value<bool>() : std::nullopt;
}

std::optional<std::string> RigTable::text(const std::string& key) const {
  if (has(key) && !nodes_.at(key)->is_string()) complain(key, "must be text in quotes");
  return has(key) ? nodes_.at(key)->value<std::string>() : std::nullopt;
}

std::optional<fs::path> RigTable::file(const std::string& key) const {
  auto rest = text(key);
  if (!rest) return std::nullopt;
  if (rest->size() > 2048) complain(key, "is too long for a path");
  std::ranges::replace(*rest, '\\', '/');
  static const std::regex variable(R"(\$(?:\{(\w+)\}|([A-Za-z_]\w*)))");
  std::string expanded;
  for (std::smatch match; std::regex_search(*rest, match, variable); rest = match.suffix().str()) {
    const std::string name = match.str(1) + match.str(2);
    const char* value = std::getenv(name.c_str());
    if (value == nullptr)
      complain(key, fmt::format("uses ${}, which is not set; set it or write the path out", name));
    expanded += match.prefix().str() + value;
  }
  const fs::path full = expanded + *rest;
  // A variable's relative path means what it does in the shell.
  return text(key)->starts_with('$') ? full : (fs::absolute(path_).parent_path() / full).lexically_normal();
}

std::optional<int> RigTable::choice(const std::string& key, const std::vector<std::string>& choices) const {
  const auto written = text(key);
  if (!written) return std::nullopt;
  const std::string value = lowercase(trimmed(*written));
  const auto found = std::ranges::find(choices, value);
  if (found == choices.end())
    complain(key, fmt::format("cannot be '{}'; {}", *written, suggestion(value, choices)));
  return static_cast<int>(found - choices.begin());
}

}  // namespace arcfpm
