#include "io/containers/frame_names.hpp"

#include <climits>
#include <map>
#include <set>

#include "io/containers/name_pattern.hpp"
#include "support/fail.hpp"
#include "support/numbers.hpp"
#include "support/text.hpp"

namespace arcfpm {
namespace {

constexpr const char* kDigits = "0123456789";
constexpr const char* kSettleIt =
    R"(settle it with a pattern like "img_y{row}_x{col}.tif" or "*_led{led}.tif" in [frames])";

/// A number in a name, with the text before it. Dashes next to it may be its sign, or only a separator.
struct NameNumber {
  std::string before;
  int dashes = 0;
  std::string whole, fraction;
};

struct SplitName {
  std::vector<NameNumber> numbers;
  std::string rest;
};

SplitName split_name(const std::string& name) {
  SplitName parts;
  const auto digits_end = [&](std::size_t from) {
    return std::min(name.find_first_not_of(kDigits, from), name.size());
  };
  std::size_t at = 0;
  for (std::size_t start = 0; (start = name.find_first_of(kDigits, at)) != std::string::npos;) {
    NameNumber& number = parts.numbers.emplace_back();
    number.before = name.substr(at, start - at);
    for (; number.before.ends_with('-') || number.before.ends_with('+'); number.before.pop_back())
      number.dashes += number.before.ends_with('-') ? 1 : 0;
    at = digits_end(start);
    number.whole = name.substr(start, at - start);
    if (at < name.size() && name[at] == '.' && digits_end(at + 1) > at + 1) {
      number.fraction = name.substr(at + 1, digits_end(at + 1) - at - 1);
      at += 1 + number.fraction.size();
    }
  }
  parts.rest = name.substr(at);
  return parts;
}

/// One number of all the names.
struct NameColumn {
  int place = 0;
  /// Long enough for a time stamp in nanoseconds.
  std::vector<long double> values;
};

int count_distinct(const auto& values) { return length(std::set(values.begin(), values.end())); }

/// "3.10" after "3.9" is two numbers, and "0.25" before "0.5" is one.
bool is_two_numbers(const std::vector<SplitName>& names, int place) {
  std::set<long double> seconds;
  for (const SplitName& name : names) {
    const std::string& fraction = name.numbers[place].fraction;
    if (fraction.empty() || fraction.size() > 3 || (fraction.size() > 1 && fraction[0] == '0') ||
        name.numbers[place].dashes != names[0].numbers[place].dashes)
      return false;
    seconds.insert(std::stold(fraction));
  }
  return *seconds.rbegin() - *seconds.begin() + 1 == length(seconds);
}

/// Those that differ between the names; none if the names do not have the same count of numbers.
std::vector<NameColumn> varying_columns(const std::vector<SplitName>& names) {
  const std::size_t places = names[0].numbers.size();
  if (!std::ranges::all_of(names, [&](const SplitName& name) { return name.numbers.size() == places; }))
    return {};
  std::vector<NameColumn> columns;
  for (int place = 0; place < static_cast<int>(places); ++place) {
    int separators = INT_MAX;
    for (const SplitName& name : names) separators = std::min(separators, name.numbers[place].dashes);
    const bool two = is_two_numbers(names, place);
    std::array<NameColumn, 2> found{{{place, {}}, {place, {}}}};
    for (const SplitName& name : names) {
      const auto& [before, dashes, whole, fraction] = name.numbers[place];
      found[0].values.push_back(
          (dashes > separators ? -1 : 1) *
          std::stold(two ? whole : fmt::format("{}{}e-{}", whole, fraction, fraction.size())));
      if (two) found[1].values.push_back(std::stold(fraction));
    }
    std::ranges::copy_if(found, std::back_inserter(columns),
                         [](const NameColumn& column) { return count_distinct(column.values) > 1; });
  }
  return columns;
}

/// What whole numbers of an even step skip. Empty if they are no such run.
std::optional<std::vector<int>> skipped_by(const std::vector<long double>& values) {
  std::set<int> numbers;
  for (const long double value : values) {
    if (value != std::floor(value) || std::abs(value) > 1e9) return std::nullopt;
    numbers.insert(static_cast<int>(value));
  }
  const int first = *numbers.begin();
  const int last = *numbers.rbegin();
  int step = 0;
  for (const int number : numbers) step = std::gcd(step, number - first);
  std::optional<std::vector<int>> fewest;
  const auto consider = [&](std::vector<int> expected) {
    std::erase_if(expected, [&](int number) { return numbers.contains(number); });
    if (!fewest || expected.size() < fewest->size()) fewest = std::move(expected);
  };
  const auto every = [&](std::vector<int>& list, int from, int to, int stride) {
    for (long long number = from; number <= to; number += stride) list.push_back(static_cast<int>(number));
  };
  if (step > 0 && (last - first) / step < 2 * length(numbers)) {
    std::vector<int> expected;
    every(expected, first, last, step);
    consider(expected);
  }
  // 11 to 66, or 0101 to 1515, are a row and a column written together.
  for (const int base : {10, 100, 1000}) {
    const auto [low, high] = std::ranges::minmax(numbers, {}, [&](int number) { return number % base; });
    const long long places = (last / base - first / base + 1LL) * (high % base - low % base + 1);
    if (first < 0 || last / base == first / base || places >= 2LL * length(numbers)) continue;
    std::vector<int> expected;
    for (int row = first / base; row <= last / base; ++row)
      every(expected, row * base + low % base, row * base + high % base, 1);
    consider(expected);
  }
  return fewest;
}

void note_skipped(const std::vector<long double>& values, NameOrder& order) {
  if (const auto skipped = skipped_by(values); skipped && !skipped->empty())
    order.notes.push_back("the frames' numbers skip " + short_list(*skipped));
}

void note_empty_cells(const std::vector<long double>& first, const std::vector<long double>& second,
                      NameOrder& order) {
  note_skipped(first, order);
  note_skipped(second, order);
  const long long lacking = 1LL * count_distinct(first) * count_distinct(second) - length(first);
  // A round patch of a grid lacks more.
  if (lacking <= 0 || 8 * lacking > length(first)) return;
  std::set<std::pair<long double, long double>> present;
  for (int i = 0; i < length(first); ++i) present.emplace(first[i], second[i]);
  for (const long double a : std::set(first.begin(), first.end())) {
    for (const long double b : std::set(second.begin(), second.end())) {
      if (!present.contains({a, b}))
        return order.notes.push_back(
            fmt::format("the frames' numbers skip {} of their grid's places, the first being ({:g}, {:g})",
                        lacking, a, b));
    }
  }
}

/// Empty if two names have the same key.
std::vector<int> order_by(const std::vector<const NameColumn*>& key) {
  const auto key_of = [&](int name) {
    return std::pair(key.front()->values[name], key.back()->values[name]);
  };
  std::vector<int> order = sorted_indices(length(key[0]->values), key_of);
  if (std::ranges::adjacent_find(order, {}, key_of) != order.end()) order.clear();
  return order;
}

/// Each run, and each pair that nearly fills a grid. Failing those, each number that never repeats.
std::vector<std::vector<const NameColumn*>> possible_keys(const std::vector<NameColumn>& columns) {
  std::vector<std::vector<const NameColumn*>> keys;
  std::vector<std::vector<const NameColumn*>> loose;
  std::vector<long long> distinct;
  for (const NameColumn& column : columns) {
    distinct.push_back(count_distinct(column.values));
    if (distinct.back() == length(column.values))
      (skipped_by(column.values) ? keys : loose).push_back({&column});
  }
  // A run beside a row and a column is the order in which they were taken.
  for (int a = 0; a < length(columns) && (keys.empty() || keys[0].size() == 2); ++a) {
    for (int b = a + 1; b < length(columns); ++b) {
      if (2 * distinct[a] * distinct[b] <= 3LL * length(columns[a].values) &&
          !order_by({&columns[a], &columns[b]}).empty())
        keys.push_back({&columns[a], &columns[b]});
    }
  }
  return keys.empty() ? loose : keys;
}

std::string_view field_for(const SplitName& name, int place) {
  const std::string before = lowercase(name.numbers[place].before);
  const std::string after =
      lowercase(place + 1 < length(name.numbers) ? name.numbers[place + 1].before : name.rest);
  const std::string label = before.substr(0, before.find_last_not_of("_ =") + 1);
  const std::string word = label.substr(label.find_last_not_of("abcdefghijklmnopqrstuvwxyz") + 1);
  if (word.starts_with("exp") || after.starts_with("ms") || after.starts_with("us")) return "{exposure}";
  if (word == "x" || word == "c" || word.starts_with("col")) return "{col}";
  return word == "y" || word == "r" || word == "row" ? "{row}" : "*";
}

/// The numbers that are labelled as a row and a column, if they give each name a place of its own.
std::vector<const NameColumn*> labelled_place(const SplitName& name, const std::vector<NameColumn>& columns) {
  std::vector<const NameColumn*> place;
  for (const std::string_view field : {"{row}", "{col}"}) {
    const auto is_it = [&](const NameColumn& column) { return field_for(name, column.place) == field; };
    if (std::ranges::count_if(columns, is_it) != 1) return {};
    place.push_back(&*std::ranges::find_if(columns, is_it));
  }
  // Readings of a stage, or LEDs on rings, fill no grid.
  if (1LL * count_distinct(place[0]->values) * count_distinct(place[1]->values) >
          2LL * length(place[0]->values) ||
      order_by(place).empty())
    return {};
  return place;
}

/// What the names' words say beyond their order.
void note_labels(const SplitName& name, const std::vector<NameColumn>& columns,
                 const std::vector<const NameColumn*>& key, NameOrder& order) {
  std::map<int, std::string_view> fields;
  std::set<int> negative;
  bool exposures = false;
  for (const NameColumn& column : columns) {
    const bool in_key = &column == key.front() || &column == key.back();
    const bool is_exposure = !in_key && field_for(name, column.place) == "{exposure}";
    fields[column.place] = is_exposure ? "{exposure}" : "*";
    exposures = exposures || is_exposure;
    if (column.values[0] < 0) negative.insert(column.place);
  }
  const std::vector<const NameColumn*> labelled = labelled_place(name, columns);
  if (!exposures && labelled.empty()) return;
  if (key.size() == 1) fields[key[0]->place] = "{led}";
  if (const auto& place = labelled.empty() ? key : labelled; place.size() == 2) {
    fields[place[0]->place] = "{row}";
    fields[place[1]->place] = "{col}";
  }
  for (int place = 0; place < length(name.numbers); ++place) {
    const auto& [before, dashes, whole, fraction] = name.numbers[place];
    order.likely_pattern +=
        before + std::string(std::max(0, dashes - (negative.contains(place) ? 1 : 0)), '-');
    order.likely_pattern += fields.contains(place)
                                ? std::string(fields[place])
                                : fmt::format("{}{}{}", whole, fraction.empty() ? "" : ".", fraction);
  }
  order.likely_pattern += name.rest;
  if (!exposures && (key.size() == 1 || key == labelled)) return;
  order.notes.push_back(fmt::format(
      "{}; if so, set pattern = \"{}\" in [frames]",
      exposures ? kExposuresInNames
                : "the frames are taken column by column, though the names seem to give each LED's place",
      order.likely_pattern));
}

std::vector<int> ranks_of(const std::vector<long double>& values) {
  const std::set distinct(values.begin(), values.end());
  const std::vector sorted(distinct.begin(), distinct.end());
  std::vector<int> ranks(values.size());
  std::ranges::transform(values, ranks.begin(), [&](long double value) {
    return std::ranges::lower_bound(sorted, value) - sorted.begin();
  });
  return ranks;
}

}  // namespace

std::string family_of(const std::string& name) {
  const SplitName parts = split_name(name);
  std::string family;
  for (const NameNumber& number : parts.numbers) family += number.before + "#";
  return lowercase(family + parts.rest);
}

NameOrder order_by_numbers(std::vector<std::string> names) {
  std::ranges::sort(names, natural_less);
  NameOrder order{.names = names};
  if (names.size() < 2) return order;
  std::vector<SplitName> parts(names.size());
  std::ranges::transform(names, parts.begin(), split_name);
  const std::vector<NameColumn> columns = varying_columns(parts);
  const auto keys = possible_keys(columns);
  const std::vector<int> sorted = keys.empty() ? std::vector<int>() : order_by(keys[0]);
  for (int i = 0; i < length(sorted); ++i) order.names[i] = names[sorted[i]];
  if (keys.empty() || !std::ranges::all_of(keys, [&](const auto& key) { return order_by(key) == sorted; })) {
    order.notes.push_back(
        fmt::format("the names leave the frames' order unclear, and it is taken as {}, {}, ...; {}",
                    order.names[0], order.names[1], columns.empty() ? kNumberThem : kSettleIt));
    return order;
  }
  if (keys[0].size() == 1) note_skipped(keys[0][0]->values, order);
  if (keys[0].size() == 2) note_empty_cells(keys[0][0]->values, keys[0][1]->values, order);
  note_labels(parts[0], columns, keys[0], order);
  return order;
}

NameOrder order_by_pattern(const std::vector<std::string>& names, const std::string& pattern) {
  const auto has = [&](NameField field) { return has_field(pattern, field); };
  if (pattern.size() > NAME_MAX) fail("the pattern is longer than any name; shorten it");
  if (has(kRowField) != has(kColField) || !(has(kLedField) || has(kRowField)))
    fail("the pattern '{}' needs {{led}}, or both {{row}} and {{col}}", pattern);
  std::vector<std::string> matching;
  std::array<NameColumn, kXField> columns;
  for (const std::string& name : names) {
    const std::optional<FieldTexts> texts = match_name(pattern, name);
    if (!texts) continue;
    matching.push_back(name);
    for (std::size_t field = 0; field < columns.size(); ++field)
      columns.at(field).values.push_back(parse_number(texts->at(field)).value_or(0));
  }
  NameOrder order;
  if (matching.empty()) return order;
  const std::vector<int> sorted =
      has(kLedField) ? order_by({&columns[kLedField]}) : order_by({&columns[kRowField], &columns[kColField]});
  if (sorted.empty())
    fail("several files match the pattern '{}' with the same numbers; make it pick one file for each frame",
         pattern);
  const std::vector<int> rows = ranks_of(columns[kRowField].values);
  const std::vector<int> cols = ranks_of(columns[kColField].values);
  for (const int i : sorted) {
    order.names.push_back(matching[i]);
    if (has(kExposureField))
      order.exposures.push_back(static_cast<double>(columns[kExposureField].values[i]));
    if (has(kRowField)) order.cells.push_back({cols[i], rows[i]});
  }
  if (has(kLedField)) {
    note_skipped(columns[kLedField].values, order);
  } else {
    note_empty_cells(columns[kRowField].values, columns[kColField].values, order);
  }
  return order;
}

}  // namespace arcfpm
