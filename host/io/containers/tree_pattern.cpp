#include "io/containers/tree_pattern.hpp"

#include <map>
#include <regex>
#include <set>

#include "io/containers/limits.hpp"
#include "io/containers/name_pattern.hpp"
#include "support/numbers.hpp"
#include "support/text.hpp"

namespace arcfpm {
namespace {

/// 'a' for a letter, '0' for a digit, and else the character itself.
char kind_of(char c) {
  const auto code = static_cast<unsigned char>(c);
  return std::isdigit(code) != 0 ? '0' : std::isalpha(code) != 0 || code > 127 ? 'a' : c;
}

/// Words, numbers and single other characters. A number after x or y keeps its sign and its decimals.
std::vector<std::string> tokens_of(const std::string& name) {
  std::vector<std::string> tokens;
  for (std::size_t at = 0; at < name.size();) {
    std::size_t end = at + 1;
    const bool is_reading =
        !tokens.empty() && (lowercase(tokens.back()) == "x" || lowercase(tokens.back()) == "y");
    const auto goes_on = [&](char sign) {
      return is_reading && end + 1 < name.size() && name[end] == sign && kind_of(name[end + 1]) == '0';
    };
    const char kind =
        is_reading && name[at] == '-' && end < name.size() ? kind_of(name[end]) : kind_of(name[at]);
    while ((kind == 'a' || kind == '0') && end < name.size() &&
           (kind_of(name[end]) == kind || (kind == '0' && goes_on('.'))))
      ++end;
    tokens.push_back(name.substr(at, end - at));
    at = end;
  }
  return tokens;
}

/// One token of all the names.
struct TokenColumn {
  /// Its different texts, and by name which of them it has.
  std::vector<std::string> texts;
  std::vector<int> choices;
  /// The word before it, in lower case, and the token after it.
  std::string label, next;
  /// Which part of the path it is in, from 0.
  int depth = 0;
  /// What stands for it in the pattern; empty while that is open.
  std::string role;

  [[nodiscard]] bool varies() const { return texts.size() > 1; }
  [[nodiscard]] bool is_number() const { return kind_of(texts[0].back()) == '0'; }
  [[nodiscard]] bool has_label(const char* words) const { return std::regex_match(label, std::regex(words)); }
};

/// Of the names with the commonest sequence of words, numbers and signs.
std::vector<TokenColumn> columns_of(const std::vector<std::string>& names) {
  std::map<std::string, std::vector<const std::string*>> families;
  for (const std::string& name : names) {
    std::string shape;
    for (const std::string& token : tokens_of(name)) shape += kind_of(token.back());
    families[shape].push_back(&name);
  }
  const auto& [shape, family] =
      *std::ranges::max_element(families, {}, [](const auto& one) { return one.second.size(); });
  std::vector<TokenColumn> columns(shape.size());
  std::vector<std::map<std::string, int>> known(shape.size());
  for (const std::string* name : family) {
    const std::vector<std::string> tokens = tokens_of(*name);
    for (int i = 0; i < length(tokens); ++i) {
      const auto [entry, is_new] = known[i].try_emplace(tokens[i], length(known[i]));
      if (is_new) columns[i].texts.push_back(tokens[i]);
      columns[i].choices.push_back(entry->second);
    }
  }
  std::string label;
  for (int i = 0, depth = 0; i < length(columns); ++i) {
    TokenColumn& column = columns[i];
    column.label = label;
    column.next = i + 1 < length(columns) ? lowercase(columns[i + 1].texts[0]) : "";
    column.depth = depth;
    if (shape[i] == '/') ++depth;
    if (shape[i] == 'a' || shape[i] == '0' || shape[i] == '/')
      label = shape[i] == 'a' && !column.varies() ? lowercase(column.texts[0]).substr(0, 32) : "";
  }
  return columns;
}

class PatternGuess {
 public:
  explicit PatternGuess(const std::vector<std::string>& names) : columns_(columns_of(names)) {}

  TreePattern make(bool has_stage_table) {
    TreePattern found;
    if (columns_.empty()) return found;
    if (TokenColumn* channel = channel_column()) {
      channel->role = "{channel}";
      found.channels = channel->texts;
      // As red, green and blue.
      std::ranges::sort(found.channels, natural_less);
      std::ranges::stable_sort(found.channels, std::greater(), likely_wavelength_nm);
      drop_dependents({channel});
    }
    find_positions(has_stage_table);
    if (std::ranges::all_of(columns_, [](const TokenColumn& column) { return column.role.empty(); }))
      return {};
    name_the_rest();
    for (int i = 0; i < length(columns_); ++i) {
      const TokenColumn& column = columns_[i];
      if (column.role.empty() || i == 0 || column.role != columns_[i - 1].role)
        found.pattern += column.role.empty() ? column.texts[0] : column.role;
    }
    return found;
  }

 private:
  std::vector<TokenColumn*> open(const std::function<bool(const TokenColumn&)>& test) {
    std::vector<TokenColumn*> found;
    for (TokenColumn& column : columns_) {
      if (column.varies() && column.role.empty() && test(column)) found.push_back(&column);
    }
    return found;
  }

  /// How many different things these columns tell apart together.
  [[nodiscard]] int kinds(const std::vector<TokenColumn*>& key) const {
    std::vector<int> classes(columns_[0].choices.size(), 0);
    int count = 1;
    for (const TokenColumn* column : key) {
      std::map<std::pair<int, int>, int> finer;
      for (int i = 0; i < length(classes); ++i)
        classes[i] = finer.try_emplace({classes[i], column->choices[i]}, length(finer)).first->second;
      count = length(finer);
    }
    return count;
  }

  /// What only repeats them needs no field.
  void drop_dependents(std::vector<TokenColumn*> key) {
    const int before = kinds(key);
    for (TokenColumn* column : open([](const TokenColumn&) { return true; })) {
      key.push_back(column);
      if (kinds(key) == before) column->role = "*";
      key.pop_back();
    }
  }

  TokenColumn* channel_column() {
    const auto few = [](const TokenColumn& column) { return length(column.texts) <= kMaxChannels; };
    auto found = open([&](const TokenColumn& column) {
      return few(column) &&
             (!column.is_number() || column.next == "nm" || column.label.empty() ||
              column.has_label("wl|w|lambda|wavelength")) &&
             std::ranges::all_of(column.texts,
                                 [](const std::string& text) { return likely_wavelength_nm(text) > 0; });
    });
    // c may also be an LED's column, and Micro-Manager may have a channel for each LED.
    const bool has_rows = !open([](const TokenColumn& column) { return column.has_label("r|row"); }).empty();
    if (found.empty())
      found = open([&](const TokenColumn& column) {
        return column.texts.size() <= 4 &&
               column.has_label(has_rows ? "ch|chan|channel|colou?r" : "c|ch|chan|channel|colou?r|w");
      });
    return found.empty() ? nullptr : found[0];
  }

  void find_positions(bool has_stage_table) {
    const int depth = columns_.back().depth;
    const auto is_frame = [](const TokenColumn& column) {
      return column.has_label("led|time|t|z|exp|exposure");
    };
    auto found = open([&](const TokenColumn& column) { return column.depth < depth && !is_frame(column); });
    if (found.empty())
      found = open([](const TokenColumn& column) {
        return column.has_label("pos|position|fov|field|tile|site|well|xy|region|mmstack");
      });
    if (found.empty() && find_readings()) return;
    if (auto rest = open([](const TokenColumn&) { return true; });
        found.empty() && has_stage_table && !rest.empty()) {
      if (rest.size() > 1) rest.pop_back();
      found = rest;
    }
    if (found.empty()) return;
    // One {position} spans a part of the path at most.
    const int wanted = kinds(found);
    for (int part = depth; part >= 0; --part) {
      std::vector<TokenColumn*> own = found;
      std::erase_if(own, [&](const TokenColumn* column) { return column->depth != part; });
      if (own.empty() || kinds(own) < wanted) continue;
      TokenColumn* first = own.front();
      // A well's letter belongs to its name, and so does a word that Micro-Manager puts before the number.
      if (first > columns_.data() && first[-1].role.empty() && !first[-1].is_number() &&
          first[-1].texts[0].size() == 1 &&
          std::isupper(static_cast<unsigned char>(first[-1].texts[0][0])) != 0)
        --first;
      if (std::any_of(first, own.back(),
                      [](const TokenColumn& column) { return column.role == "{channel}"; }))
        return;
      std::for_each(first, own.back() + 1, [](TokenColumn& column) { column.role = "{position}"; });
      return drop_dependents(own);
    }
  }

  /// x and y are a stage's if another number counts the frames, and they are no small counts themselves.
  bool find_readings() {
    const auto readings = [&](const char* axis) {
      for (TokenColumn& column : columns_) {
        if (column.is_number() && column.label == axis) return &column;
      }
      return static_cast<TokenColumn*>(nullptr);
    };
    const std::vector<TokenColumn*> place{readings("x"), readings("y")};
    if (place[0] == nullptr || place[1] == nullptr || kinds(place) < 2) return false;
    std::vector<TokenColumn*> stacks = place;
    for (TokenColumn& column : columns_) {
      if (column.role == "{channel}") stacks.push_back(&column);
    }
    if (4 * kinds(stacks) > length(place[0]->choices)) return false;
    place[0]->role = "{x}";
    place[1]->role = "{y}";
    drop_dependents(place);
    return true;
  }

  void name_the_rest() {
    const std::vector<TokenColumn*> rest = open([](const TokenColumn&) { return true; });
    const auto labelled = [&](const char* words) {
      return open([&](const TokenColumn& column) { return column.is_number() && column.has_label(words); });
    };
    const auto rows = labelled("y|r|row");
    const auto cols = labelled("x|c|col|column");
    const auto leds = labelled("led");
    if (rows.size() == 1 && cols.size() == 1) {
      rows[0]->role = "{row}";
      cols[0]->role = "{col}";
    }
    if (leds.size() == 1 || (rest.size() == 1 && rest[0]->is_number()))
      (leds.empty() ? rest : leds)[0]->role = "{led}";
    for (TokenColumn* column : labelled("exp|exposure"))
      column->role = rest.size() > 1 && rest.size() > labelled(".*").size() ? "{exposure}" : "*";
    for (TokenColumn* column : open([](const TokenColumn&) { return true; })) column->role = "*";
  }

  std::vector<TokenColumn> columns_;
};

}  // namespace

TreePattern guess_tree_pattern(const std::vector<std::string>& names, bool has_stage_table) {
  return names.size() < 2 ? TreePattern() : PatternGuess(names).make(has_stage_table);
}

double likely_wavelength_nm(const std::string& channel) {
  std::string name = plain_label(channel);
  if (name.ends_with("nm")) name.resize(name.size() - 2);
  for (const auto& [colour, nanometres] : {std::pair("red", 630), {"green", 520}, {"blue", 465}}) {
    if (name == colour || name == std::string(colour, 1)) return nanometres;
  }
  const double number = parse_number(trimmed(name)).value_or(0);
  return number >= 350 && number <= 1100 ? number : 0;
}

}  // namespace arcfpm
