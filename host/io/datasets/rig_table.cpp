#include "io/datasets/rig_table.hpp"

#include <cstdlib>
#include <regex>

#include "io/containers/limits.hpp"
#include "io/datasets/units.hpp"
#include "support/fail.hpp"
#include "support/files.hpp"
#include "support/numbers.hpp"
#include "support/text.hpp"

namespace arcfpm {

namespace {

constexpr const char* kBackslashAdvice =
    "has a backslash, which within \"double quotes\" starts an escape; write / in its place, or use 'single "
    "quotes'";

/// The end of the string or comment that starts at `at`.
std::size_t end_of_quoted(std::string_view text, std::size_t at) {
  const char quote = text[at];
  if (quote == '#') return std::min(text.find('\n', at), text.size());
  const std::string mark(text.substr(at, 3) == std::string(3, quote) ? 3 : 1, quote);
  for (at += mark.size(); at < text.size() && text.substr(at, mark.size()) != mark; ++at) {
    if (quote == '"' && text[at] == '\\') ++at;
  }
  // Quotes right before the closing three belong to the string.
  at = mark.size() == 3 ? text.find_first_not_of(quote, at) : at + 1;
  return std::min(at, text.size());
}

/// toml++ recurses once for each dot of a key, and searches all earlier tables for each new one.
void require_modest_keys(std::string_view text, const fs::path& path) {
  constexpr int kMostDots = 8;
  int dots = 0;
  double tables = 0;
  bool line_start = true;
  for (std::size_t at = 0; at < text.size();) {
    const char c = text[at];
    if ((c == '[' && line_start) || (c == '=' && dots > 0)) tables += std::max(1, dots);
    if (c == ']') tables += std::max(0, dots - 1);
    dots = c == '.' ? dots + 1 : c == ',' || c == '=' || c == '\n' ? 0 : dots;
    line_start = c == '\n' || (line_start && (c == ' ' || c == '\t'));
    if (dots > kMostDots) {
      refuse(
          path,
          "line {}: a key is nested too deeply, or this is no rig file; no key of one has more than two dots",
          1 + std::ranges::count(text.substr(0, at), '\n'));
    }
    if (tables > 1.01 * kMaxPositions * kMaxChannels)
      refuse(path, "has more tables than the limit of stacks allows; check it");
    at = c == '"' || c == '\'' || c == '#' ? end_of_quoted(text, at) : at + 1;
  }
}

}  // namespace

toml::table parse_toml(const fs::path& path) {
  const std::string text = read_text(path);
  require_modest_keys(text, path);
  try {
    return toml::parse(text);
  } catch (const toml::parse_error& error) {
    const std::size_t number = error.source().begin.line;
    std::size_t start = 0;
    for (std::size_t i = 1; i < number; ++i) start = std::min(text.find('\n', start), text.size() - 1) + 1;
    const std::string line = split(text.substr(start, 200), '\n')[0];
    static const std::regex decimal_comma(R"([^"'#]*= *[-+]?[0-9]+,[0-9].*)");
    if (line.find('\\') != std::string::npos && line.find('=') != std::string::npos)
      refuse(path, "line {} {}", number, kBackslashAdvice);
    if (std::regex_match(line, decimal_comma))
      refuse(path, "line {} has a decimal comma; write a point in its place", number);
    refuse(
        path,
        "line {}: this is neither HDF5 nor a valid rig file ({}). Put text and lengths in plain \"quotes\"",
        number, error.description());
  }
}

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
  refuse(path_, "{}{} {}", line, name_of(key), message);
}

std::string RigTable::name_of(const std::string& key) const {
  return fmt::format("'{}'{}", key, title_.empty() ? "" : " in [" + title_ + "]");
}

void RigTable::note_missing(const std::string& key, const std::string& example) const {
  if (std::ranges::count(*missing_, name_of(key), &Missing::value_type::first) == 0)
    missing_->emplace_back(name_of(key), key + " = " + example);
}

void RigTable::read_complete(const std::function<void()>& read) const {
  try {
    read();
  } catch (const InputError&) {
    if (missing_->empty()) throw;
  }
  if (missing_->empty()) return;
  std::string others;
  std::string lines;
  for (const auto& [name, line] : *missing_) {
    if (!lines.empty())
      others += (others.empty() ? missing_->size() > 2 ? ", and so are " : ", and so is " : ", ") + name;
    lines += (lines.empty() ? "" : "; ") + line;
  }
  refuse(path_, "{} is missing{}; add {} like: {}", missing_->front().first, others,
         others.empty() ? "a line" : "lines", lines);
}

RigTable RigTable::table(const std::string& key, const std::vector<std::string>& known) const {
  if (has(key) && !nodes_.at(key)->is_table()) complain(key, "must be a table, like [" + key + "]");
  RigTable inner(has(key) ? nodes_.at(key)->as_table() : nullptr, path_, key, known);
  inner.missing_ = missing_;
  return inner;
}

std::vector<RigTable> RigTable::tables(const std::string& key, const std::vector<std::string>& known) const {
  std::vector<RigTable> found;
  for (const RigTable& item : items(key)) found.push_back(item.table(key, known));
  return found;
}

std::vector<std::pair<std::string, RigTable>> RigTable::entries(const std::string& key,
                                                                const std::vector<std::string>& known) const {
  if (!has(key)) return {};
  if (!nodes_.at(key)->is_table()) complain(key, "must be a table, like [" + key + "]");
  std::map<toml::source_position, std::pair<std::string, RigTable>> in_order;
  for (const auto& [name, node] : *nodes_.at(key)->as_table()) {
    RigTable entry(node.as_table(), path_, key, known);
    if (!node.is_table()) entry.nodes_[known.at(0)] = &node;
    entry.missing_ = missing_;
    in_order.emplace(name.source().begin, std::pair(std::string(name.str()), std::move(entry)));
  }
  std::vector<std::pair<std::string, RigTable>> found;
  found.reserve(in_order.size());
  for (auto& [place, entry] : in_order) found.push_back(std::move(entry));
  return found;
}

std::vector<RigTable> RigTable::items(const std::string& key, int exact_count) const {
  if (!has(key)) return {};
  const toml::array* array = nodes_.at(key)->as_array();
  if (array == nullptr) complain(key, "must be a list in [square brackets]");
  if (exact_count >= 0 && length(*array) != exact_count)
    complain(key, fmt::format("must list {} values", exact_count));
  if (length(*array) > kMaxPositions * kMaxChannels)
    complain(key, fmt::format("has {} entries, more than any limit allows; check it", array->size()));
  RigTable empty = *this;
  empty.nodes_.clear();
  std::vector<RigTable> found(array->size(), empty);
  for (std::size_t i = 0; i < found.size(); ++i) found[i].nodes_[key] = array->get(i);
  return found;
}

std::optional<double> RigTable::number(const std::string& key) const {
  if (!has(key)) return std::nullopt;
  const toml::node& node = *nodes_.at(key);
  const auto value = node.is_string()   ? parse_number(node.as_string()->get())
                     : node.is_number() ? node.value<double>()
                                        : std::nullopt;
  if (!value || !std::isfinite(*value))
    complain(key, "must be a number with a decimal point, not a comma, like 0.1");
  return value;
}

std::optional<double> RigTable::metres(const std::string& key) const {
  if (!has(key)) return std::nullopt;
  const auto value = parse_length(nodes_.at(key)->value_or(std::string()));
  if (!value)
    complain(
        key,
        R"(must be a length with its unit (m, cm, mm, um or nm) in quotes, and a decimal point, like "3.45 um")");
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
  if (std::ranges::any_of(*rest, [](char c) { return static_cast<unsigned char>(c) < ' '; }))
    complain(key, kBackslashAdvice);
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
